"""What a design tolerates. Names that are not exported here may change."""

from .ber import bit_error_rate, ideal_bit_error_rate
from .margins import Margin, echo_margins
from .timing import timing_evm_db

__all__ = ["Margin", "bit_error_rate", "echo_margins", "ideal_bit_error_rate", "timing_evm_db"]
