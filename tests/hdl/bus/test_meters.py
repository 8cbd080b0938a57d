"""The power meter, against sums in Python."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from echoless.hdl.bus.meters import PowerMeter, meter_stride


@pytest.mark.parametrize(("bits", "clocks"), [(4, 1), (11, 5), (16, 3), (16, 33), (24, 1)])
def test_each_reading_is_the_mean_of_its_window(bits, clocks):
    stride, window, top = meter_stride(clocks, 2), 4, 1 << bits - 1
    words = np.random.default_rng(bits).integers(-top, top, (4 * window * stride, 2))
    words[: window * stride] = -top
    meter, readings = PowerMeter(bits, stride, window), [0]

    async def bench(context):
        for i, q in words.tolist():
            for clock in range(clocks):
                context.set(meter.sample_en, clock == 0)
                context.set(meter.input.i, q if clock else i)
                context.set(meter.input.q, i if clock else q)
                await context.tick()
                if context.get(meter.power) != readings[-1]:
                    readings.append(context.get(meter.power))

    simulator = Simulator(meter)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    scaled = np.floor(words[::stride] / top * 32768).reshape(-1, 2 * window)
    assert readings[1:4] == (np.sum(scaled**2, axis=1) // window)[:3].tolist()
    assert readings[1] == 1 << 31


@pytest.mark.parametrize("n", [2, 3, 7, 11, 32])
def test_the_stride_visits_every_phase_of_a_symbol(n):
    for clocks in range(1, 257):
        stride = meter_stride(clocks, n)
        assert len(set(np.arange(80 * n) * stride % (80 * n))) == 80 * n
