"""The top level that tests the core on a board with no radio."""

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    DomainRenamer,
    Module,
    Mux,
    ResetSignal,
    Signal,
    Value,
    signed,
)
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Out

from ..design import Design
from ..hdl import Core
from .replay import POLYNOMIAL, SIGNATURE_BITS, Replay, packed
from .uart import Announcer

_FETCH = 3  # clocks from an address to its word at the core
_COMPARED_AT_ONCE = 8


def _delayed(m: Module, name: str, value: Value, clocks: int = 1, init: int = 0) -> Value:
    for stage in range(clocks):
        # Words need no reset, but flags must not outlast one.
        register = Signal(len(value), name=f"{name}_{stage}", init=init, reset_less=len(value) > 1)
        m.d.sync += register.eq(value)
        value = register
    return value


class SelfTest(wiring.Component):
    """Resets the core, plays `replay` at full rate and checks the signature, over and over.

    `green` lights after the first pass. One failure puts it out and lights `red` for good.
    `tx` tells the same at one bit every `divisor` clocks.
    """

    def __init__(self, design: Design, replay: Replay, divisor: int) -> None:
        self._design, self._replay, self._divisor = design, replay, divisor
        super().__init__({"green": Out(1), "red": Out(1), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat = self._beat(m)
        # Counts the samples down, and then rests below zero while the verdict is reached.
        left = Signal(signed(self._replay.length.bit_length() + 1), init=-1)
        resting = left[-1]
        with m.If(beat):
            m.d.sync += left.eq(Mux(resting & ~left[3], self._replay.length - 1, left - 1))

        m.domains.tested = ClockDomain(local=True)
        core = Core(self._design)
        m.submodules.core = DomainRenamer("tested")(core)
        reset = _delayed(m, "core_reset", resting, _FETCH, init=1)
        strobe = beat if isinstance(beat, Const) else _delayed(m, "strobe", beat, _FETCH)
        m.d.comb += [
            ClockSignal("tested").eq(ClockSignal()),
            ResetSignal("tested").eq(reset),
            core.sample_en.eq(strobe),
            Cat(core.adc_i, core.adc_q).eq(self._play(m, beat, resting)),
        ]
        self._check(
            m, Cat(core.dac_i, core.dac_q), strobe, _delayed(m, "playing", ~resting, _FETCH)
        )

        m.submodules.uart = uart = Announcer(self._divisor)
        m.d.comb += [uart.passed.eq(self.green), uart.failed.eq(self.red), self.tx.eq(uart.tx)]
        return m

    def _beat(self, m: Module) -> Value:
        clocks = self._design.spec.hardware.clocks_per_sample
        if clocks == 1:
            return Const(1)
        wait = Signal(signed(clocks.bit_length() + 1))
        m.d.sync += wait.eq(Mux(wait[-1], clocks - 2, wait - 1))
        return wait[-1]

    def _play(self, m: Module, beat: Value, resting: Value) -> Value:
        bits = self._design.spec.frontend.adc_bits
        words = packed(self._replay.adc, bits)
        address = Signal(range(len(words)))
        m.d.sync += address.eq(Mux(resting, 0, address + beat))
        m.submodules.rom = rom = Memory(shape=2 * bits, depth=len(words), init=words)
        port = rom.read_port()
        m.d.comb += port.addr.eq(address)
        return _delayed(m, "adc", port.data, _FETCH - 1)

    def _check(self, m: Module, dac: Value, strobe: Value, playing: Value) -> None:
        words, taken = _delayed(m, "dac", dac), _delayed(m, "taken", strobe & playing)
        ended = _delayed(m, "ended", _delayed(m, "played", playing) & ~playing)
        state = Signal(SIGNATURE_BITS, name="signature")
        with m.If(ended):
            m.d.sync += state.eq(0)
        with m.Elif(taken):
            m.d.sync += state.eq(state << 1 ^ Mux(state[-1], POLYNOMIAL, 0) ^ words)

        wrong = state ^ self._replay.signature
        starts = range(0, SIGNATURE_BITS, _COMPARED_AT_ONCE)
        parts = _delayed(m, "wrong", Cat(wrong[k : k + _COMPARED_AT_ONCE].any() for k in starts))
        failed = _delayed(m, "failed", parts.any()) | self.red
        with m.If(_delayed(m, "judging", ended, 2)):
            m.d.sync += [self.red.eq(failed), self.green.eq(~failed)]
