"""Builds a plan: lanes, chains, trees, accumulators and rounding. Every filter is one of these."""

from collections.abc import Sequence

from amaranth import Const, Elaboratable, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..design.schedule.plan import Bank, Lane, Plan
from ..design.schedule.targets import signed_digits, tree_depth
from .arithmetic import adder_tree, half, holding, narrow
from .mac import Mac
from .operands import fetch_data, fetch_factor
from .ticker import Line, Ticker


def borrowed_multiplier(plan: Plan) -> wiring.Signature:
    """The port through which a plan uses the core's shared multiplier."""
    lanes = [lane for lane, _ in plan.lanes() if lane.constant is None]
    a = max((lane.data_bits for lane in lanes), default=1)
    b = max((lane.factor_bits for lane in lanes), default=1)
    return wiring.Signature({"a": Out(signed(a)), "b": Out(signed(b)), "p": In(signed(a + b))})


class Engine(Elaboratable):
    """Works out `plan` from `sources`, which must change on the ticks that the plan assumes.

    `outputs` show from tick `plan.done`. A job with no outputs gives `sums` instead: for each,
    a register and a strobe that is high on the one tick when it is complete. Sums from before
    the first hold anything.

    Only the registers whose part in output 0 falls before tick 0 are reset.
    """

    def __init__(
        self,
        plan: Plan,
        clocks: int,
        sample_en: Value,
        sources: Sequence[Value],
        initial: Sequence[int] = (),
        multiplier: wiring.PureInterface | None = None,
    ) -> None:
        job = plan.job
        self._plan = plan
        self._clocks = clocks
        self._sample_en = sample_en
        self._sources = sources
        self._initial = [*[0] * (len(sources) - len(initial)), *initial]
        self._multiplier = multiplier
        self._biases = [0] * len(job.frames[0])
        for sums, offset in zip(job.outputs, job.offsets, strict=True):
            self._biases[sums[0]] = offset + half(job.shift)
        self._peaks = [
            abs(bias) + max(sum(map(job.peak, frame[index])) for frame in job.frames)
            for index, bias in enumerate(self._biases)
        ]
        self.outputs = [
            Signal(signed(job.output_bits), name=f"out_{i}") for i in range(len(job.outputs))
        ]
        self.sums = [
            (Signal(holding(peak), name=f"sum_{index}"), Signal(name=f"sum_{index}_done"))
            for index, peak in enumerate(() if job.outputs else self._peaks)
        ]

    def elaborate(self, platform: object) -> Module:
        plan, job = self._plan, self._plan.job
        m = Module()
        ticker = Ticker(m, self._sample_en, self._clocks, job.period)
        taps_ready = plan.taps_ready
        lines = [
            ticker.line(f"in{n}", word, s.period, taps_ready if s.ready is None else s.ready, init)
            for n, (s, word, init) in enumerate(
                zip(job.sources, self._sources, self._initial, strict=True)
            )
        ]
        totals = {}
        for number, bank in enumerate(plan.banks):
            accumulator = self._bank(ticker, f"bank{number}", bank, lines)
            for behind, index in enumerate(reversed(bank.sums)):
                totals[index] = accumulator
                complete = plan.end + 1 - behind * bank.slots
                if self.sums:
                    m.d.comb += self.sums[index][0].eq(accumulator)
                    m.d.comb += self.sums[index][1].eq(ticker.strobe(complete, job.ticks))
                elif behind:
                    shape, when = holding(self._peaks[index]), ticker.strobe(complete, job.ticks)
                    totals[index] = ticker.register(
                        f"held_{index}", accumulator, shape, when, reset=False
                    )
        if job.outputs:
            write = ticker.strobe(plan.done - 1, job.ticks) & ticker.started(plan.done - 1)
        for output, sums in zip(self.outputs, job.outputs, strict=True):
            total = totals[sums[0]]
            if plan.combines:
                shape = holding(sum(self._peaks[index] for index in sums))
                total = ticker.register(
                    "combined", sum((totals[i] for i in sums[1:]), total), shape, reset=False
                )
            ticker.update(output, narrow(total, job.shift, job.output_bits), write)
        return ticker.finish()

    def _bank(self, ticker: Ticker, name: str, bank: Bank, lines: Sequence[Line]) -> Value:
        job, end = self._plan.job, self._plan.end
        limit = max(self._peaks[index] for index in bank.sums)
        starts = iter(end - lead for _, lead in bank.leads())
        terms = []
        for number, chain in enumerate(bank.chains):
            total, peak = Const(0, signed(1)), 0
            for place, (lane, start) in enumerate(
                zip(chain, reversed([next(starts) for _ in chain]), strict=True)
            ):
                peak = min(peak + max(map(job.peak, lane.slots.values())), limit)
                ticks = [
                    f * job.ticks + s for f in range(len(job.frames)) for s in range(bank.span)
                ]
                lane_name = f"{name}_{number}_{place}"
                total = self._lane(
                    ticker, lane_name, lane, lines, start, ticks, total, holding(peak)
                )
            terms.append((total, peak))

        shape = holding(limit)
        early = end + 1 - bank.span < tree_depth(len(terms))
        summed = adder_tree(
            terms, lambda v, s: ticker.register(f"{name}_tree", v, s, reset=early), shape.width
        )
        firsts = {
            end + 1 - bank.span + place * bank.slots + frame * job.ticks: self._biases[index]
            for frame in range(len(job.frames))
            for place, index in enumerate(bank.sums)
        }
        accumulator = Signal(shape, name=f"{name}_sum", reset_less=True)
        carried = ticker.table(f"{name}_bias", firsts)
        if bank.slots > 1:
            first = ticker.table(f"{name}_first", dict.fromkeys(firsts, 1), 0)
            carried = Mux(first, carried, accumulator)
        ticker.update(accumulator, carried + summed)
        return accumulator

    def _lane(
        self,
        ticker: Ticker,
        name: str,
        lane: Lane,
        lines: Sequence[Line],
        start: int,
        ticks: Sequence[int],
        addend: Value,
        shape: Shape,
    ) -> Value:
        m, reset = ticker.m, start - lane.pre_add < 0
        # A multiplier idles on a zero factor, so only a constant's data must be zeroed.
        slots = list(lane.slots) if lane.constant is None else ticks
        products = {start + slot - lane.pre_add: lane.slots.get(slot) for slot in slots}
        data = fetch_data(
            ticker, f"{name}_data", lane, lines, {t: p and p.data for t, p in products.items()}
        )
        if lane.pre_add:
            partners = {tick: p and p.partner for tick, p in products.items()}
            partner = fetch_data(ticker, f"{name}_partner", lane, lines, partners)
            data = ticker.register(
                f"{name}_pair", data + partner, signed(lane.data_bits), reset=reset
            )
        if lane.constant is not None:
            digits = signed_digits(lane.constant)
            product = Const(0)
            for sign, shift in reversed(digits):
                product = product + (data << shift) if sign > 0 else product - (data << shift)
            if len(digits) > 1:
                product = ticker.register(f"{name}_scaled", product, reset=reset)
            return ticker.register(f"{name}_chain", addend + product, shape, reset=reset)
        factor = fetch_factor(ticker, f"{name}_factor", lane, lines, start, ticks)
        if self._multiplier is not None:
            m.d.comb += [self._multiplier.a.eq(data), self._multiplier.b.eq(factor)]
            return ticker.register(f"{name}_chain", addend + self._multiplier.p, shape)
        widths = lane.data_bits, lane.factor_bits, shape.width
        m.submodules[name] = mac = Mac(
            *widths, self._plan.target, accumulate=lane.adds, reset=reset
        )
        m.d.comb += [mac.en.eq(ticker.tick), mac.a.eq(data), mac.b.eq(factor)]
        if lane.adds:
            m.d.comb += mac.c.eq(addend)
        return mac.p
