"""An echo model, and a whole spec, from a recording of what was sent and what came back."""

from .fit import identify_echo
from .relay import relay_spec
from .result import EchoFit

__all__ = ["EchoFit", "identify_echo", "relay_spec"]
