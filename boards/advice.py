"""What to change when a design is too large or too slow for a board."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from ..design import Design, InputError, Spec, design_canceler, override
from ..design.schedule.timeline import plan_core
from .catalog import BOARDS, Board
from .clocking import board_clocks, is_normalized, shortest_period
from .flow import Report

MOST_CLOCKS = 256
_KEY = "hardware.clocks_per_sample"
_MARGIN = 0.97  # another placement will not reach quite the same speed


@contextmanager
def _quietly() -> Iterator[None]:
    """Trial designs are not the user's, and neither are their progress and warnings."""
    log = logging.getLogger("echoless.design")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def first_fit(design: Design, dsps: int, folds: Iterable[int]) -> Design | None:
    """The design at the first of these `clocks_per_sample` that needs no more DSP blocks."""
    spec = design.spec
    for clocks in folds:
        hardware = spec.hardware.model_copy(update={"clocks_per_sample": clocks})
        with _quietly(), suppress(InputError):  # this fold cannot keep the spec's latency
            # Planning is quick, but the whole design has the last word.
            if plan_core(design.datapath, design.learner, hardware).multipliers <= dsps:
                folded = design_canceler(override(spec, {_KEY: clocks}))
                if folded.multipliers <= dsps:
                    return folded
    return None


def _least_fold(design: Design, dsps: int) -> Design | None:
    """The first fit from the design's own fold upwards."""
    if design.multipliers <= dsps:
        return design
    clocks = design.spec.hardware.clocks_per_sample
    # Multipliers fall about in proportion, so folds far below that are not worth planning.
    least = max(clocks + 1, clocks * design.multipliers // dsps // 2)
    return first_fit(design, dsps, range(least, MOST_CLOCKS + 1))


def fewest_clocks(spec: Spec, boards: Iterable[Board]) -> list[int | None]:
    """For each board, the least `clocks_per_sample` at which it has enough DSP blocks."""

    @cache
    def unfolded(target: str) -> Design:
        with _quietly():
            return design_canceler(override(spec, {_KEY: 1, "hardware.target": target}))

    folded = (_least_fold(unfolded(board.chip.target), board.chip.dsps) for board in boards)
    return [design.spec.hardware.clocks_per_sample if design else None for design in folded]


def _setting(design: Design) -> str:
    return (
        f"{_KEY} = {design.spec.hardware.clocks_per_sample}, "
        f"which needs {design.multipliers} DSP blocks"
    )


def too_many_multipliers(design: Design, board: Board, top: str, dsps: int) -> str:
    spec, needed = design.spec, design.multipliers
    text = f"the design does not fit: it needs {needed} DSP blocks, and {board.name} has {dsps}."
    if folded := _least_fold(design, dsps):
        text += f" Set {_setting(folded)}."
        hz = spec.signal.sample_rate * shortest_period(folded.spec.hardware.clocks_per_sample, top)
        if hz > 1.5 * board.chip.usual_hz:
            text += (
                f" Its {hz / 1e6:g} MHz clock may be out of reach, unless the sample rate falls."
            )
    else:
        text += f" No {_KEY} is enough: shorten the echo model, or unset hardware.latency."
    family = [other for other in BOARDS.values() if other.chip.target == board.chip.target]
    larger = [other.name for other in family if other.chip.dsps >= needed]
    return text + f" Or build for {' or '.join(larger)}." * bool(larger)


def too_large(design: Design, board: Board, top: str, report: Report) -> str:
    for kind, (_, available) in report.excess.items():
        if "DSP" in kind and design.multipliers > available:
            return too_many_multipliers(design, board, top, available)
    counts = ", ".join(f"{used} {kind} of {have}" for kind, (used, have) in report.excess.items())
    clocks = min(2 * design.spec.hardware.clocks_per_sample, MOST_CLOCKS)
    return (
        f"the design does not fit {board.name}: it needs {counts}. Try {_KEY} = {clocks}, "
        "a shorter echo model or a larger board."
    )


def too_slow(design: Design, board: Board, top: str, clock_hz: float, fmax_mhz: float) -> str:
    spec, safe = design.spec, fmax_mhz * 1e6 * _MARGIN
    clocks, rate = spec.hardware.clocks_per_sample, spec.signal.sample_rate
    period = shortest_period(clocks, top)
    if fmax_mhz * 1e6 > clock_hz:
        return "the design misses a hold time or a pulse width. Try another --clock."
    text = f"the design misses timing: it reaches {fmax_mhz:g} MHz of {clock_hz / 1e6:g} MHz. "
    slower = [pll.hz for pll in board_clocks(board) if pll.hz <= safe]
    if not slower:
        return text + "Choose a faster board."
    if is_normalized(spec) or (top != "relay" and rate * period <= slower[-1]):
        remedy = f"Use --clock {math.floor(slower[-1] / 1e3) / 1e3:g}MHz"
    else:
        remedy = f'Lower signal.sample_rate to "{slower[-1] / period / 1e6:.9g} MS/s"'
        folds = [k for k in range(1, clocks) if rate * shortest_period(k, top) <= slower[-1]]
        if unfolded := first_fit(design, board.chip.dsps, reversed(folds)):
            remedy = f"Set {_setting(unfolded)}"
    return text + remedy + ", or try another --seed" * (fmax_mhz * 1e6 > 0.9 * clock_hz) + "."
