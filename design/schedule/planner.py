"""Turn a job into a plan: fewest multipliers first, then least latency, then fewest chains."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..fixed.words import signed_bits
from ..spec import Target
from .plan import RAM_FETCH, Bank, Job, Lane, Plan, Product, Ref
from .targets import MAX_SHIFT_ADD_DIGITS, device, product_latency, signed_digits, tree_depth

# A multiplexer over more words than this is larger than a small RAM.
_MAX_MUX = 10
_ALWAYS = -(1 << 40)


def schedule(job: Job, target: Target, shared_latency: int | None = None) -> Plan:
    """Plan a job. With `shared_latency`, its products come from the core's one multiplier."""
    banks = tuple(
        _bank(job, sums, lanes, target, shared_latency) for sums, lanes in _partition(job)
    )
    # Never before tick 0, so that output 0 is a real output however old its inputs are.
    end = max(
        job.ticks if not job.outputs else max(b.span for b in banks), *(_end(job, b) for b in banks)
    )
    return Plan(job, target, banks, end, shared=shared_latency is not None)


def _partition(job: Job) -> list[tuple[tuple[int, ...], int]]:
    """Group the sums into banks, and give each bank its number of lanes."""
    count = len(job.frames[0])
    sizes = [
        max(sum(not product.wired for product in frame[index]) for frame in job.frames)
        for index in range(count)
    ]
    options = []
    for group in range(1, min(count, job.ticks) + 1):
        banks = [tuple(range(first, min(first + group, count))) for first in range(0, count, group)]
        lanes = [-(-max(sizes[i] for i in sums) // (job.ticks // len(sums))) for sums in banks]
        options.append(list(zip(banks, lanes, strict=True)))
    return min(options, key=lambda option: sum(lanes for _, lanes in option))


def _release(job: Job, ref: Ref | int | None) -> int:
    """The first tick on which a word exists."""
    if not isinstance(ref, Ref):
        return _ALWAYS
    source = job.sources[ref.source]
    return _ALWAYS if source.ready is None else source.ready - ref.lag * source.period


def _bank(
    job: Job, sums: tuple[int, ...], lanes: int, target: Target, shared_latency: int | None
) -> Bank:
    def age(product: Product) -> int:
        return max(_release(job, ref) for ref in (product.data, product.partner, product.factor))

    longest = max(sum(not p.wired for p in frame[i]) for frame in job.frames for i in sums)
    slots = -(-longest // lanes) if lanes else 1
    tables: dict[tuple[bool, int], dict[int, Product]] = {}
    for number, frame in enumerate(job.frames):
        for place, index in enumerate(sums):
            last = number * job.ticks + (place + 1) * slots - 1
            # The newest words go last: last slot, last lane.
            newest = sorted(frame[index], key=age, reverse=True)
            for rank, product in enumerate(p for p in newest if not p.wired):
                tables.setdefault((False, rank // slots), {})[last - rank % slots] = product
            for rank, product in enumerate(p for p in frame[index] if p.wired):
                tables.setdefault((True, rank), {})[last] = product
    span = slots * len(sums)
    built = [_lane(job, table, span, target, shared_latency) for table in tables.values()]
    built.sort(key=lambda lane: _earliest(job, lane) + lane.latency, reverse=True)
    counts = sorted({min(1 << k, len(built)) for k in range(len(built).bit_length() + 1)})
    if any(isinstance(p.factor, Ref) and job.sources[p.factor.source].ready is None
           for table in tables.values() for p in table.values()):  # fmt: skip
        # Chains would read the taps on different ticks, and each tick needs its own copy.
        counts = counts[-1:]

    def chain(lanes: list[Lane]) -> tuple[Lane, ...]:
        head, *rest = reversed(lanes)
        if head.constant is None and shared_latency is None and not device(target).adds:
            head = replace(head, latency=head.latency - 1, adds=False)
        return head, *rest

    options = [
        Bank(sums, slots, tuple(chain(built[first::count]) for first in range(count)))
        for count in counts
    ]
    return min(options, key=lambda bank: _end(job, bank))


def _earliest(job: Job, lane: Lane) -> int:
    # A wired word may be an offset register, which is not zero before the start.
    floor = 1 if any(product.wired for product in lane.slots.values()) else _ALWAYS
    return max(floor, *(_release(job, ref) - offset for ref, offset in lane.reads()))


def _end(job: Job, bank: Bank) -> int:
    return max((_earliest(job, lane) + lead for lane, lead in bank.leads()), default=0)


def _is_wire(job: Job, refs: Sequence[tuple[int, Ref | None]]) -> bool:
    """Whether every slot finds its word in the same register, whenever the lane starts."""
    places = set()
    for slot, ref in refs:
        if ref is None:
            return False
        places.add((ref.source, slot + ref.lag * job.sources[ref.source].period))
    return len(places) == 1


def _factor_bits(job: Job, product: Product) -> int:
    if isinstance(product.factor, int):
        return signed_bits(product.factor)
    source = job.sources[product.factor.source]
    # A stream can hold the most negative word; a run-time tap cannot.
    return source.bits + (product.negate and source.ready is not None)


def _lane(
    job: Job, slots: dict[int, Product], span: int, target: Target, shared_latency: int | None
) -> Lane:
    products = list(slots.values())
    full = len(slots) == span * len(job.frames)
    pre_add = any(product.partner for product in products)
    operands: list[list[tuple[int, Ref | None]]] = [[(s, p.data) for s, p in slots.items()]]
    if pre_add:
        operands.append([(slot, product.partner) for slot, product in slots.items()])
    in_ram = frozenset(
        source
        for refs in operands
        for source, words in Counter(ref.source for ref in {r for _, r in refs} if ref).items()
        if words > _MAX_MUX and not _is_wire(job, refs)
    )
    factors = {product.factor for product in products}
    only = products[0].factor
    cheap = isinstance(only, int) and len(signed_digits(only)) <= MAX_SHIFT_ADD_DIGITS
    constant = only if isinstance(only, int) and cheap and len(factors) == 1 else None
    # A multiplier idles on a zero factor; a constant needs its data multiplexed to zero.
    wired = all(_is_wire(job, refs) for refs in operands) and (full or constant is None)
    data_bits = pre_add + max(
        job.sources[ref.source].bits for refs in operands for _, ref in refs if ref
    )
    factor_bits = max(_factor_bits(job, product) for product in products)
    steady = full and job.period == 1 and not products[0].negate
    if constant is not None:
        latency = tree_depth(len(signed_digits(constant)))
    else:
        latency = shared_latency or product_latency(data_bits, factor_bits, target)
    registered = any(isinstance(f, Ref) and job.sources[f.source].ready is None for f in factors)
    return Lane(
        slots=slots,
        constant=constant,
        data_bits=data_bits,
        factor_bits=factor_bits,
        fetch=RAM_FETCH if in_ram else int(not wired),
        factor_fetch=int(registered or not steady),
        pre_add=pre_add,
        in_ram=in_ram,
        latency=latency + 1,
    )
