"""Small clocked parts that the top levels share."""

from amaranth import Const, Module, Mux, Signal, Value


def delayed(m: Module, name: str, value: Value, clocks: int = 1, reset: bool = False) -> Value:
    for stage in range(clocks):
        register = Signal(len(value), name=f"{name}_{stage}", reset_less=not reset)
        m.d.sync += register.eq(value)
        value = register
    return value


def one_in(m: Module, name: str, clocks: int) -> Value:
    """High on one clock in so many."""
    if clocks == 1:
        return Const(1)
    # Counts up to its top bit: on an iCE40, counting down breaks the carry chain at each bit.
    bits = clocks.bit_length()
    count = Signal(bits + 1, name=name)
    m.d.sync += count.eq(Mux(count[-1], (1 << bits) + 1 - clocks, count + 1))
    return count[-1]
