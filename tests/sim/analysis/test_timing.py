"""The cost of symbol timing, against a closed form and against the closed loop."""

import numpy as np
import pytest
from oversampled import root_raised_cosine
from scipy import signal
from support import example

from echoless.design import InputError, design_canceler
from echoless.sim import Loop
from echoless.sim.analysis import timing_evm_db

FINE = 20  # steps in a symbol


@pytest.fixture(scope="module")
def design():
    changes = {"pulse__rolloff": 0.2, "pulse__span": 12, "canceler__delay": 10}
    return design_canceler(example(frontend__gain=300, **changes))


def late_source(w, offset):
    """The continuous pulse, sampled twice a symbol from another instant."""
    pulse = root_raised_cosine(0.2, 12, FINE) * np.sqrt(FINE / 2)
    return np.pad(signal.upfirdn(pulse, w, FINE), (round(offset * FINE), 0))[:: FINE // 2]


def ofdm_symbols(random, used):
    carriers = random.choice([-1.0, 1.0], (80, 64)) + 1j * random.choice([-1.0, 1.0], (80, 64))
    carriers[:, 0] = carriers[:, used // 2 + 1 : 64 - used // 2] = 0
    blocks = np.fft.ifft(carriers) * 64 / np.sqrt(2 * used)
    return np.hstack([blocks[:, -16:], blocks]).ravel()


@pytest.mark.parametrize(("offset", "used"), [(0.1, None), (0.5, None), (0.8, None), (0.3, 52)])
def test_the_prediction_is_what_the_closed_loop_gives(design, offset, used):
    random = np.random.default_rng(5)
    w = ofdm_symbols(random, used) if used else 1j ** (random.integers(4, size=5000) + 0.5)
    run = Loop(design, "bit-true").run(late_source(w, offset))
    assert timing_evm_db(design, [offset], used)[0] == pytest.approx(run.evm_db(200), abs=0.7)


def test_no_offset_costs_nothing_and_guard_carriers_help(design):
    single, guarded = (timing_evm_db(design, [0, 1, 0.5], used) for used in (None, 40))
    assert single[:2] == pytest.approx(design.predicted_evm_db, abs=0.01)
    assert guarded[2] < single[2] - 6


def test_a_matched_relay_loses_what_projection_on_its_pulses_must():
    # With white noise and no F the equalizer is the matched filter, which keeps the share
    # Σ rc(k + τ)² = 1 - β/4·(1 - cos 2πτ) of a source that is τ late.
    spec = example(
        frontend={"gain": 10},
        pulse={"rolloff": 0.35, "span": 12},
        canceler={"delay": 13, "noise": 1e-3, "equalizer_taps": 28},
    )
    offsets = np.array([0.1, 0.25, 0.5])
    lost = 10 * np.log10(0.35 / 4 * (1 - np.cos(2 * np.pi * offsets)))
    assert timing_evm_db(design_canceler(spec), offsets) == pytest.approx(lost, abs=0.2)


@pytest.mark.parametrize(("offset", "used"), [(np.nan, None), (0.1, 53), (0.1, 64), (0.1, 0)])
def test_bad_arguments_are_refused(design, offset, used):
    with pytest.raises(InputError):
        timing_evm_db(design, [offset], used)
