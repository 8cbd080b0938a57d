"""Port shapes that the components share."""

from amaranth import Module, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..design.errors import InputError
from ..design.fixed.fir import Fir


def iq(bits: int) -> wiring.Signature:
    """A signed I/Q pair."""
    return wiring.Signature({"i": Out(signed(bits)), "q": Out(signed(bits))})


def parts(pair: wiring.PureInterface) -> list[Value]:
    return [pair.i, pair.q]


def drive(m: Module, goals: list[Value], values: list[Value]) -> None:
    m.d.comb += [goal.eq(value) for goal, value in zip(goals, values, strict=True)]


def taken(m: Module, words: list[Value], when: Value) -> list[Value]:
    """Registers that take the words when `when` is high."""
    registers = [Signal(word.shape(), name="taken") for word in words]
    with m.If(when):
        m.d.sync += [register.eq(word) for register, word in zip(registers, words, strict=True)]
    return registers


def tap_values(fir: Fir) -> list[int]:
    """The design's values of a filter's run-time taps."""
    return [register.value for register in fir.registers()]


def tap_layout(fir: Fir) -> data.ArrayLayout:
    return data.ArrayLayout(signed(fir.tap_bits), len(tap_values(fir)))


def offset_layout(fir: Fir) -> data.ArrayLayout:
    return data.ArrayLayout(signed(fir.offset_bits), 2)


def run_time_ports(fir: Fir) -> dict[str, wiring.Member]:
    """`taps` and `offset`, where the filter has them. Left open, they keep the design's values."""
    members = {"taps": In(tap_layout(fir), init=values)} if (values := tap_values(fir)) else {}
    if fir.offset_bits:
        members["offset"] = In(offset_layout(fir), init=list(fir.offset))
    return members


def checked_clocks(clocks: int) -> int:
    if not isinstance(clocks, int) or not 1 <= clocks <= 256:
        raise InputError(f"clocks_per_sample is {clocks!r}. Use a whole number from 1 to 256.")
    return clocks
