"""cocotb tests of the stream wrapper and the bank inside it. test_axi.py runs them."""

import os
import random
from pathlib import Path
from types import SimpleNamespace

import cocotb
import numpy as np
import pytest
from buses import import_text
from cocotb.clock import Clock
from cocotb.task import bridge, resume
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

from echoless.design import CoreModel, load_design
from echoless.hdl.ports import tap_values

FOLDER = Path(os.environ["BENCH_FOLDER"])
DESIGN = load_design(FOLDER / "design.json")
ECHO, EQUALIZER = DESIGN.datapath.echo.fir, DESIGN.datapath.equalizer
CLOCKS = DESIGN.spec.hardware.clocks_per_sample
driver = import_text((FOLDER / "echoless_core_driver.py").read_text())
test = cocotb.test(timeout_time=1, timeout_unit="ms")


def stalls(seed, longest):
    chance = random.Random(seed)
    while True:
        yield from [True] * chance.randint(0, longest)
        yield from [False] * chance.randint(1, 2)


def adc_words(count):
    return np.random.default_rng(2).integers(-250, 250, (count, 2))


class Bench:
    def __init__(self, dut):
        self.dut = dut
        clocking = dut.aclk, dut.aresetn, False
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), *clocking)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *clocking)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *clocking)
        write, read = self.bus.write_if, self.bus.read_if
        for part in (write, read, self.source, self.sink):
            part.log.setLevel("ERROR")
        channels = write.aw_channel, write.w_channel, write.b_channel
        for seed, channel in enumerate((*channels, read.ar_channel, read.r_channel)):
            channel.set_pause_generator(stalls(seed, 7))

    async def start(self):
        dut = self.dut
        dut.aresetn.value = dut.sample_en.value = dut.clear.value = 0
        Clock(dut.aclk, 10, "ns", impl="gpi").start(start_high=False)
        await ClockCycles(dut.aclk, 2)
        dut.aresetn.value = 1
        cocotb.start_soon(self.watch())
        return self

    async def watch(self):
        """What is offered holds no X, and stays until it is taken."""
        names = {"s_axi_b": ["resp"], "s_axi_r": ["resp", "data"], "m_axis_t": ["data"]}
        ports = [[self.dut[p + n] for n in ("ready", "valid", *rest)] for p, rest in names.items()]
        waiting = [None] * len(ports)
        while True:
            await RisingEdge(self.dut.aclk)
            for k, (ready, *others) in enumerate(ports):
                offer = [int(port.value) for port in others]
                assert waiting[k] in (None, offer)
                waiting[k] = offer if offer[0] and not ready.value else None

    async def read(self, address):
        answer = await self.bus.read(address, 4)
        return int.from_bytes(answer.data, "little", signed=True), answer.resp

    async def write(self, address, word, size=4):
        return (await self.bus.write(address, word.to_bytes(size, "little", signed=True))).resp

    async def software(self, program, **options):
        """Run a function of the generated driver's `Core`."""
        bus = SimpleNamespace(read=resume(self.bus.read_dword), write=resume(self.bus.write_dword))
        return await bridge(lambda: program(driver.Core(bus, **options)))()

    async def send(self, adc):
        await self.source.send(adc.astype("<i2").tobytes())
        await RisingEdge(self.dut.s_axis_tvalid)
        await RisingEdge(self.dut.aclk)

    async def strobe(self, count, period=CLOCKS):
        for _ in range(count):
            self.dut.sample_en.value = 1
            await RisingEdge(self.dut.aclk)
            self.dut.sample_en.value = 0
            await ClockCycles(self.dut.aclk, period - 1)

    async def received(self):
        await ClockCycles(self.dut.aclk, 12)
        return np.frombuffer(bytes(self.sink.read_nowait()), "<i2").reshape(-1, 2)

    @property
    def flags(self):
        return int(self.dut.underflow.value), int(self.dut.overflow.value)


@test
async def shadow_words_survive_reads_and_writes_at_once(dut):
    bench, chance = await Bench(dut).start(), random.Random(3)

    async def use(address, initial, low, high):
        assert await bench.read(address) == (initial, AxiResp.OKAY)
        words = [low, high, chance.randint(low, high)]
        chance.shuffle(words)
        for word in words[:2]:
            assert await bench.write(address, word) == AxiResp.OKAY
            assert await bench.read(address) == (word, AxiResp.OKAY)
        assert await bench.write(address, chance.choice([low - 1, high + 1])) == AxiResp.SLVERR
        return address, word

    jobs = []
    for base, fir in ((0x4000, ECHO), (0x8000, EQUALIZER)):
        limit = 2 ** (fir.tap_bits - 1) - 1
        jobs += [use(base + 4 * k, v, -limit, limit) for k, v in enumerate(tap_values(fir))]
    step = 2 ** (ECHO.offset_bits - 12)
    for k, word in enumerate(ECHO.offset):
        jobs += [use(0x40 + 4 * k, word // step, -2048, 2047)]
        jobs += [use(0x48 + 4 * k, word % step, 0, step - 1)]
    for address, word in [await task for task in list(map(cocotb.start_soon, jobs))]:
        assert await bench.read(address) == (word, AxiResp.OKAY)
    assert await bench.software(lambda core: core.read_words()) == tap_values(ECHO)


@test
async def bad_accesses_get_an_error_and_change_nothing(dut):
    bench = await Bench(dut).start()
    size, first = 4 * len(tap_values(ECHO)), tap_values(ECHO)[0]
    for address in (0x0C, 0x50, 0x1010, 0x4000 + size, 0x6000, 0xC000 + size, 0xFFFC):
        assert await bench.read(address) == (0, AxiResp.SLVERR)
        assert await bench.write(address, 1) == AxiResp.SLVERR
    for address in (0x00, 0x18, 0xC000):
        assert await bench.write(address, 1) == AxiResp.SLVERR
    assert await bench.write(0x4000, 1, size=2) == AxiResp.SLVERR
    assert await bench.write(0x4000, 1 << 30) == AxiResp.SLVERR
    assert await bench.read(0x00) == (int.from_bytes(b"ECHO"), AxiResp.OKAY)
    assert await bench.read(0x10) == await bench.read(0x14) == (0, AxiResp.OKAY)

    # With no samples, a load cannot finish.
    with pytest.raises(TimeoutError, match="sample_en"):
        await bench.software(lambda core: core.load(), timeout=0)
    assert await bench.read(0x18) == (0b110, AxiResp.OKAY)
    assert await bench.write(0x4000, 1) == AxiResp.SLVERR
    assert await bench.read(0x4000) == (first, AxiResp.OKAY)
    assert await bench.write(0x10, 1) == AxiResp.OKAY
    assert await bench.read(0x18) == (0b100, AxiResp.OKAY)


@test
async def stalled_streams_stay_bit_true_through_a_load(dut):
    bench, adc = await Bench(dut).start(), adc_words(160)
    bench.source.set_pause_generator(stalls(5, 4))
    bench.sink.set_pause_generator(stalls(6, 4))
    await bench.send(adc)
    running = cocotb.start_soon(bench.strobe(len(adc), 7))
    echo = [word // -2 for word in tap_values(ECHO)]
    equalizer = tap_values(EQUALIZER)[::-1]
    await bench.software(lambda core: core.load_words(echo, equalizer, 3.5 - 7.25j), timeout=600)
    await running
    dac = await bench.received()

    def matches(n):
        model = CoreModel(DESIGN)
        before = model.step(adc[:n], dac[:n])
        model.load(echo, equalizer, [int(dc * 2 ** (ECHO.offset_bits - 12)) for dc in (-3.5, 7.25)])
        return np.array_equal(np.r_[before, model.step(adc[n:], dac[n:])], dac)

    assert len(dac) == len(adc) and bench.flags == (0, 0)
    assert sum(map(matches, range(0, len(adc) + 1, 2))) == 1 and not matches(len(adc))
    assert await bench.software(lambda core: core.echo().dc) == 3.5 - 7.25j


@test
async def a_missing_word_is_blanked_and_flagged(dut):
    bench, adc = await Bench(dut).start(), adc_words(63)
    await bench.strobe(3)  # before the first word, nothing is missing
    await bench.send(adc[:30])
    await bench.strobe(30)
    assert bench.flags == (0, 0)
    await bench.strobe(3)
    await bench.send(adc[33:])
    await bench.strobe(30)
    adc[30:33] = 2047
    np.testing.assert_array_equal(await bench.received(), CoreModel(DESIGN).step(adc))
    assert bench.flags == (1, 0)
    status = await bench.software(lambda core: core.status())
    assert [status[n] for n in ("underflow", "overflow", "samples", "adc_clips")] == [1, 0, 63, 3]
    await bench.software(lambda core: core.clear())
    status = await bench.software(lambda core: core.status())
    assert bench.flags == (0, 0) and status["samples"] == status["adc_clips"] == 0


@test
async def a_stalled_sink_loses_words_but_the_loop_goes_on(dut):
    bench, adc = await Bench(dut).start(), adc_words(60)
    await bench.send(adc)
    await bench.strobe(30, 8)
    bench.sink.pause = True
    await ClockCycles(dut.aclk, 3)
    await bench.strobe(4)
    bench.sink.pause = False
    await ClockCycles(dut.aclk, 3)
    await bench.strobe(26)
    kept = np.delete(CoreModel(DESIGN).step(adc), [31, 32, 33], axis=0)
    np.testing.assert_array_equal(await bench.received(), kept)
    assert bench.flags == (0, 1) and await bench.read(0x18) == (0b10010, AxiResp.OKAY)
    dut.clear.value = 1
    await ClockCycles(dut.aclk, 2)
    assert bench.flags == (0, 0)


@test
async def sample_en_tied_high_runs_at_the_full_rate(dut):
    bench, adc = await Bench(dut).start(), adc_words(60)
    dut.sample_en.value = 1
    await bench.send(adc)
    await ClockCycles(dut.aclk, CLOCKS * len(adc) - 1)
    dut.sample_en.value = 0
    dac = await bench.received()
    np.testing.assert_array_equal(dac[:60], CoreModel(DESIGN).step(adc))
    assert len(dac) == 61  # one strobe was already owed


@test
async def the_source_can_set_the_pace(dut):
    bench, adc = await Bench(dut).start(), adc_words(60)
    bench.source.set_pause_generator(stalls(7, 9))
    await bench.source.send(adc.astype("<i2").tobytes())
    while bench.sink.count() < len(adc):
        await FallingEdge(dut.aclk)
        dut.sample_en.value = dut.s_axis_tvalid.value & dut.s_axis_tready.value
    np.testing.assert_array_equal(await bench.received(), CoreModel(DESIGN).step(adc))
    assert bench.flags == (0, 0)
