"""The time base of a block: its clock enable, its periodic tables and its delay lines."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from amaranth import Const, Module, Mux, Shape, Signal, Value, signed, unsigned
from amaranth.lib.memory import Memory

from ..design.fixed.words import signed_bits

_MAX_REGISTER_RUN = 16  # a longer stretch of a delay line, with no tap on it, goes in RAM


class Ticker:
    """Adds logic to `m` that moves for `clocks` clocks after each `sample_en`, then waits.

    Ticks are counted as in `design.schedule.plan`. Tables repeat every `period` ticks.
    Call `finish` last.
    """

    def __init__(self, m: Module, sample_en: Value, clocks: int, period: int) -> None:
        assert period % clocks == 0
        self.m = m
        self.period = period
        self.tick = Signal(name="tick")
        self._tables: dict[tuple[int, ...], Value] = {}
        self._lines: list[Line] = []
        self._count = Signal(range(period), name="phase") if period > 1 else None
        if self._count is not None:
            self.update(self._count, Mux(self._count == period - 1, 0, self._count + 1))
        m.d.comb += self.tick.eq(sample_en | ~self.strobe(0, clocks))

    def update(self, signal: Value, value: Value | int, when: Value | None = None) -> None:
        """Load a register on every tick, or on those where `when` is high."""
        with self.m.If(self.tick if when is None else self.tick & when):
            self.m.d.sync += signal.eq(value)

    def register(
        self,
        name: str,
        value: Value,
        shape: Shape | None = None,
        when: Value | None = None,
        *,
        reset: bool = True,
    ) -> Signal:
        """One that is always written before it matters needs no `reset`, which eases routing."""
        signal = Signal(shape or value.shape(), name=name, reset_less=not reset)
        self.update(signal, value, when)
        return signal

    def table(self, name: str, entries: dict[int, int], idle: int | None = None) -> Value:
        """A register that shows `entries[t]` on tick t. Other ticks show `idle`, or anything."""
        known = {tick % self.period: value for tick, value in entries.items()}
        values, last = [], known[max(known)]
        for tick in range(self.period):
            last = known.get(tick, last if idle is None else idle)
            values.append(last)
        key = tuple(values)
        if key not in self._tables:
            self._tables[key] = self._table(name, key)
        return self._tables[key]

    def _table(self, name: str, values: Sequence[int]) -> Value:
        negative = min(values) < 0
        shape = signed(signed_bits(*values)) if negative else unsigned(max(*values, 1).bit_length())
        if len(set(values)) == 1:
            return Const(values[0], shape)
        ticks = defaultdict(list)
        for tick, value in enumerate(values):
            ticks[value].append((tick - 1) % self.period)
        common = max(ticks, key=lambda value: len(ticks[value]))
        following = Signal(shape, name=f"{name}_next")
        with self.m.Switch(self._count):
            for value, before in ticks.items():
                if value != common:
                    with self.m.Case(*before):
                        self.m.d.comb += following.eq(value)
            with self.m.Default():
                self.m.d.comb += following.eq(common)
        signal = Signal(shape, init=values[0], name=name)
        self.update(signal, following)
        return signal

    def strobe(self, tick: int, every: int) -> Value:
        """High on `tick`, and every so many ticks before and after."""
        return self.table("strobe", dict.fromkeys(range(tick, tick + self.period, every), 1), 0)

    def started(self, tick: int) -> Value:
        """Low until `tick`, and high from then on."""
        if tick <= 0:
            return Const(1)
        bits = (tick - 1).bit_length()
        wait = Signal(bits + 1, init=(1 << bits) - tick, name="warm_up")
        self.update(wait, wait + 1, ~wait[-1])
        return wait[-1]

    def line(self, name: str, word: Value, period: int, ready: int, init: int = 0) -> "Line":
        self._lines.append(Line(self, name, word, period, ready, init))
        return self._lines[-1]

    def finish(self) -> Module:
        for line in self._lines:
            line.build()
        return self.m


class Line:
    """The past of a register that shows word j for `period` ticks from `ready + j·period`."""

    def __init__(
        self, ticker: Ticker, name: str, word: Value, period: int, ready: int, init: int
    ) -> None:
        self.name, self.period, self.ready = name, period, ready
        self.shape = word.shape()
        self._ticker = ticker
        self._init = init
        self._taps: dict[int, Value] = {0: word}

    def position(self, tick: int, lag: int = 0) -> int:
        """How far down the line word `-lag` is on this tick."""
        position = (tick - self.ready) // self.period + lag
        assert position >= 0, f"{self.name} is read before it exists"
        return position

    def tap(self, position: int) -> Value:
        if position not in self._taps:
            self._taps[position] = Signal(
                self.shape, init=self._init, name=f"{self.name}_{position}"
            )
        return self._taps[position]

    def at(self, tick: int, lag: int = 0) -> Value:
        return self.tap(self.position(tick, lag))

    def build(self) -> None:
        positions = sorted(self._taps)
        if len(positions) == 1:
            return
        shift = self._ticker.strobe(self.ready - 1, self.period)
        for first, last in pairwise(positions):
            if last - first > _MAX_REGISTER_RUN and not self._init:
                self._ring(first, last, shift)
            else:
                for position in range(first, last):
                    self._ticker.update(self.tap(position + 1), self.tap(position), shift)

    def _ring(self, first: int, last: int, shift: Value) -> None:
        ticker, m = self._ticker, self._ticker.m
        behind = last - first - 2  # the read port and the last tap are stages too
        bits = behind.bit_length()
        name = f"{self.name}_ring_{last}"
        m.submodules[name] = memory = Memory(shape=self.shape, depth=1 << bits, init=[])
        write, read = memory.write_port(), memory.read_port()
        head = Signal(bits, name=f"{name}_head")
        tail = Signal(bits, init=(1 << bits) - behind, name=f"{name}_tail")
        # Reset does not clear a RAM, so its words count as zero until it has been filled.
        filled = Signal(name=f"{name}_filled")
        m.d.comb += [
            write.addr.eq(head),
            write.data.eq(self.tap(first)),
            write.en.eq(ticker.tick & shift),
            read.addr.eq(tail),
            read.en.eq(ticker.tick & shift),
        ]
        ticker.update(head, head + 1, shift)
        ticker.update(tail, tail + 1, shift)
        ticker.update(filled, filled | (tail == 0), shift)
        ticker.update(self.tap(last), Mux(filled, read.data, 0), shift)
