"""The registers that hold run-time taps, and their switch to new values on one sample."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..design.fixed.datapath import Datapath
from ..design.schedule.timeline import CorePlan
from .ports import iq, offset_layout, tap_layout, tap_values
from .ticker import Ticker


def control_signature(path: Datapath) -> wiring.Signature:
    """The core's run-time controls, as the core sees them.

    A one-clock `load` switches to the three shadow inputs on one symbol boundary; they must hold
    still while `loading` is high. `retrain` is a one-clock pulse too, and `mute` and `freeze`
    are levels. `echo_taps` are those in use. `residual` holds each guarded residual, and the
    core's `clipped` its flag, for one sample period.
    """
    echo = path.echo.fir
    return wiring.Signature(
        {
            **dict.fromkeys(("mute", "freeze", "retrain", "load"), In(1)),
            "loading": Out(1),
            "echo_shadow": In(tap_layout(echo), init=tap_values(echo)),
            "equalizer_shadow": In(tap_layout(path.equalizer), init=tap_values(path.equalizer)),
            "offset_shadow": In(offset_layout(echo), init=list(echo.offset)),
            "echo_taps": Out(tap_layout(echo)),
            "residual": Out(iq(echo.output_bits)),
        }
    )


def negatable(word: Value) -> Value:
    """The word, with the most negative one raised by a step."""
    return Mux(word == -(1 << len(word) - 1), word | 1, word)[: len(word)].as_signed()


def tap_registers(m: Module, name: str, port: Value, values: list[int], bits: int) -> list[Signal]:
    """Registers that start at `values` and drive an array port."""
    registers = [Signal(signed(bits), init=v, name=f"{name}_{i}") for i, v in enumerate(values)]
    m.d.comb += [port[index].eq(register) for index, register in enumerate(registers)]
    return registers


class Switch(wiring.Component):
    """Turns `load` into a strobe for each filter, timed so that both change for the same sample."""

    def __init__(self, plan: CorePlan, clocks: int) -> None:
        self._plan, self._clocks = plan, clocks
        inputs = dict.fromkeys(("sample_en", "load"), In(1))
        super().__init__(inputs | dict.fromkeys(("loading", "echo", "equalizer"), Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        period = self._plan.equalizer.job.period
        ticker = Ticker(m, self.sample_en, self._clocks, period)
        writes = [plan.taps_ready - 1 for plan in (self._plan.echo.fir, self._plan.equalizer)]
        waiting = Signal()
        boundary = ticker.strobe(min(writes) - 1, period)
        granted = ticker.line(
            "granted", ticker.register("granted", waiting, when=boundary), period, min(writes)
        )
        strobes = (self.echo, self.equalizer)
        for strobe, tick in zip(strobes, writes, strict=True):
            m.d.comb += strobe.eq(ticker.tick & ticker.strobe(tick, period) & granted.at(tick))
        ticker.update(waiting, 0, boundary)
        with m.If(strobes[writes.index(max(writes))]):
            m.d.sync += self.loading.eq(0)
        with m.If(self.load & ~self.loading):
            m.d.sync += [waiting.eq(1), self.loading.eq(1)]
        return ticker.finish()
