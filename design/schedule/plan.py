"""A static schedule for sums of products.

Time is counted in ticks: clocks on which the pipeline moves, `clocks_per_sample` to a sample.
Tick 0 is the edge that takes sample 0, and every schedule repeats. A register written on the edge
of tick t shows its value from tick t + 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..spec import Target
from .targets import tiles, tree_depth

RAM_FETCH = 3
"""Ticks from a word's arrival, through a write and a read, to a lane's operand register."""


class Source(NamedTuple):
    """A register that shows word j for `period` ticks from tick `ready + j·period`.

    `ready` is None for run-time taps, which change when the plan says: see `Plan.taps_ready`.
    """

    bits: int
    period: int
    ready: int | None


class Ref(NamedTuple):
    """The word `lag` before the one with which a source starts the current repetition."""

    source: int
    lag: int = 0


class Product(NamedTuple):
    """`(data + partner) · factor`. `negate` applies to a factor that is not a constant."""

    data: Ref
    factor: int | Ref
    partner: Ref | None = None
    negate: bool = False
    wired: bool = False


@dataclass(frozen=True)
class Job:
    """Sums to work out in every frame of `ticks` ticks; the frames take turns.

    Each output adds the sums that it lists, and is rounded by `shift` bits to `output_bits`.
    With no outputs, the sums themselves are the result.
    """

    sources: tuple[Source, ...]
    frames: tuple[tuple[tuple[Product, ...], ...], ...]
    ticks: int
    outputs: tuple[tuple[int, ...], ...] = ()
    offsets: tuple[int, ...] = ()
    shift: int = 0
    output_bits: int = 0

    @property
    def period(self) -> int:
        return self.ticks * len(self.frames)

    def peak(self, product: Product) -> int:
        """The largest magnitude of a product."""
        words = [product.data, *([product.partner] if product.partner else [])]
        data = sum(1 << self.sources[ref.source].bits - 1 for ref in words)
        if isinstance(product.factor, int):
            return data * abs(product.factor)
        return data << self.sources[product.factor.source].bits - 1


@dataclass(frozen=True)
class Lane:
    """One multiplier, or one shift-add `constant`, and the product it does in each slot.

    `fetch` is 0 for operands that are plain wires, 1 through a multiplexer, and `RAM_FETCH`
    where the sources `in_ram` have a memory in this lane. `latency` runs from the operands to
    the lane's place in its chain of adders. One that starts a chain may lack the stage that `adds`.
    """

    slots: dict[int, Product]
    constant: int | None
    data_bits: int
    factor_bits: int
    fetch: int
    factor_fetch: int
    pre_add: bool
    in_ram: frozenset[int]
    latency: int
    adds: bool = True

    def reads(self) -> Iterator[tuple[Ref, int]]:
        """Each word that is read, and when, relative to slot 0 reaching the multiplier."""
        for slot, product in self.slots.items():
            for ref in filter(None, (product.data, product.partner)):
                delay = self.fetch if ref.source in self.in_ram else min(self.fetch, 1)
                yield ref, slot - self.pre_add - delay
            if isinstance(product.factor, Ref):
                yield product.factor, slot - self.factor_fetch


@dataclass(frozen=True)
class Bank:
    """Lanes that do `sums` one after another, in `slots` ticks each.

    The lanes of a chain pass a partial sum along, as in a transposed FIR. A tree adds the chains,
    and an accumulator adds the slots.
    """

    sums: tuple[int, ...]
    slots: int
    chains: tuple[tuple[Lane, ...], ...]

    @property
    def span(self) -> int:
        return self.slots * len(self.sums)

    def leads(self) -> Iterator[tuple[Lane, int]]:
        """Each lane, and the ticks from its slot 0 until the tree gives the bank's last slot."""
        tail = tree_depth(len(self.chains)) + self.span - 1
        for chain in self.chains:
            for distance, lane in enumerate(reversed(chain)):
                yield lane, lane.latency + distance + tail


@dataclass(frozen=True)
class Plan:
    """A scheduled job. On tick `end`, every bank's tree shows the last slot of frame 0."""

    job: Job
    target: Target
    banks: tuple[Bank, ...]
    end: int
    shared: bool = False

    def lanes(self) -> Iterator[tuple[Lane, int]]:
        """Each lane, and the tick on which its slot 0 reaches the multiplier."""
        for bank in self.banks:
            for lane, lead in bank.leads():
                yield lane, self.end - lead

    @property
    def combines(self) -> bool:
        return any(len(sums) > 1 for sums in self.job.outputs)

    @property
    def done(self) -> int:
        """The tick from which output 0 shows."""
        return self.end + 2 + self.combines

    @property
    def multipliers(self) -> int:
        """DSP blocks of this plan's own; a shared one belongs to the core."""
        return sum(
            tiles(lane.data_bits, lane.factor_bits, self.target)
            for lane, _ in self.lanes()
            if lane.constant is None and not self.shared
        )

    @property
    def taps_ready(self) -> int:
        """The tick from which run-time taps must show the values for repetition 0."""
        return min(
            (
                start + offset
                for lane, start in self.lanes()
                for ref, offset in lane.reads()
                if self.job.sources[ref.source].ready is None
            ),
            default=0,
        )

    def later(self, ticks: int) -> "Plan":
        """The same plan, reading further down its delay lines."""
        assert ticks >= 0
        return replace(self, end=self.end + ticks)
