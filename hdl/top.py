"""The module that `echoless generate` writes."""

from amaranth.lib import wiring

from ..design import Design
from .core import Core
from .verilog import to_verilog


def top_level(design: Design) -> wiring.Component:
    """The core, with the buses that the spec asks for."""
    return Core(design)


def core_verilog(design: Design) -> str:
    """The text of `echoless_core.v`."""
    return to_verilog(top_level(design), design.spec.hardware.name)
