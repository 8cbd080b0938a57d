"""Bring each slot's words to a multiplier: by wire, through a multiplexer, or out of RAM."""

from collections.abc import Mapping, Sequence

from amaranth import Const, Mux, Shape, Signal, Value, signed
from amaranth.lib.memory import Memory

from ..design.schedule.plan import Lane, Ref
from .ticker import Line, Ticker

_NEAR = 16  # a lane's RAM holds this many newer words rather than wait for the shared line


def select(
    ticker: Ticker, name: str, choices: Mapping[int, Value], shape: Shape, reset: bool = True
) -> Value:
    """A register that takes `choices[t]` on tick t. Equal choices must be the same object."""
    distinct = list({id(value): value for value in choices.values()}.values())
    if len(distinct) == 1:
        return ticker.register(name, distinct[0], shape, reset=reset)
    numbers = {id(value): number for number, value in enumerate(distinct)}
    chosen = Signal(shape, name=f"{name}_chosen")
    m = ticker.m
    with m.Switch(ticker.table(f"{name}_select", {t: numbers[id(v)] for t, v in choices.items()})):
        for number, value in enumerate(distinct):
            with m.Case(number) if number < len(distinct) - 1 else m.Default():
                m.d.comb += chosen.eq(value)
    return ticker.register(name, chosen, reset=reset)


def _from_ram(ticker: Ticker, name: str, line: Line, lags: Mapping[int, int]) -> Value:
    """Shows word `-lags[t]` on tick t + 1."""
    m = ticker.m
    # A word is written on its first tick, so the RAM is a tick behind the line.
    positions = {tick: line.position(tick - 1, lag) for tick, lag in lags.items()}
    base = min(positions.values()) if min(positions.values()) > _NEAR else 0
    age = ticker.table(f"{name}_age", {tick: p - base for tick, p in positions.items()})
    bits = (max(positions.values()) - base + 1).bit_length()
    m.submodules[name] = memory = Memory(shape=line.shape, depth=1 << bits, init=[])
    write, read = memory.write_port(), memory.read_port()
    arrival = ticker.strobe(line.ready, line.period)
    head = Signal(bits, name=f"{name}_head")
    # Reset does not clear a RAM, so words from before it count as zero.
    filled = Signal(name=f"{name}_filled")
    ticker.update(head, head + 1, arrival)
    ticker.update(filled, filled | head.all(), arrival)
    address = head - age - 1
    m.d.comb += [
        write.addr.eq(head),
        write.data.eq(line.tap(base)),
        write.en.eq(ticker.tick & arrival),
        read.addr.eq(address),
        read.en.eq(ticker.tick),
    ]
    return Mux(ticker.register(f"{name}_valid", filled | (address >= 0)), read.data, 0)


def fetch_data(
    ticker: Ticker, name: str, lane: Lane, lines: Sequence[Line], refs: Mapping[int, Ref | None]
) -> Value:
    """Shows `refs[t]` on tick t, and zero where that is None."""
    if not lane.fetch:
        tick, ref = next(iter(refs.items()))
        assert ref
        return lines[ref.source].at(tick, ref.lag)
    memories = {}
    for source in sorted(lane.in_ram):
        lags = {tick - 2: ref.lag for tick, ref in refs.items() if ref and ref.source == source}
        if lags:
            memories[source] = _from_ram(ticker, f"{name}_ram_{source}", lines[source], lags)
    zero = Const(0, signed(1))
    choices = {}
    for tick, ref in refs.items():
        if ref is None:
            choices[tick - 1] = zero
        elif ref.source in memories:
            choices[tick - 1] = memories[ref.source]
        else:
            choices[tick - 1] = lines[ref.source].at(tick - 1, ref.lag)
    return select(ticker, name, choices, signed(lane.data_bits - lane.pre_add), min(choices) < 0)


def fetch_factor(
    ticker: Ticker, name: str, lane: Lane, lines: Sequence[Line], start: int, ticks: Sequence[int]
) -> Value:
    """The lane's factor on each of its `ticks`, counted from `start`; zero in idle slots."""
    factors = {slot: product.factor for slot, product in lane.slots.items()}
    constants = {s: f for s in ticks if isinstance(f := factors.get(s, 0), int)}
    if len(constants) == len(ticks):
        return ticker.table(name, {start + slot: factor for slot, factor in constants.items()})
    read = start - lane.factor_fetch
    literals = {factor: Const(factor, signed(lane.factor_bits)) for factor in constants.values()}
    choices: dict[int, Value] = {read + slot: literals[f] for slot, f in constants.items()}
    negatives: dict[int, Value] = {}
    for slot, ref in factors.items():
        if isinstance(ref, Ref):
            word = lines[ref.source].at(read + slot, ref.lag)
            negate = lane.slots[slot].negate
            choices[read + slot] = negatives.setdefault(id(word), -word) if negate else word
    if not lane.factor_fetch:
        return choices[read]
    return select(ticker, name, choices, signed(lane.factor_bits), read < 0)
