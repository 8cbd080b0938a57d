"""The spec of a relay around a fitted echo."""

import math
from typing import Any

from ..spec import Spec, parse_spec
from ..spec.schema import MAX_LAG
from .result import EchoFit

EVM_GOAL_DB = -25.0
_MAX_CLOCK = 80e6
_USUAL_FOLD = 4
# A converter's SNR is 6.02 dB a bit less this, with the headroom that OFDM needs.
_CONVERTER_LOSS_DB = 9.0


def _rms(fit: EchoFit) -> float:
    return math.sqrt(fit.rx_power)


def supported_gain(fit: EchoFit, adc_bits: int = 16) -> float:
    """The largest `frontend.gain` that keeps the residual 25 dB under the wanted signal."""
    depth_db = min(fit.cancellation_db, 6.02 * adc_bits - _CONVERTER_LOSS_DB)
    gain = 10 ** ((depth_db + EVM_GOAL_DB) / 20) * fit.tx_rms / _rms(fit)
    return float(f"{gain:.3g}")


def echo_level_db(fit: EchoFit, gain: float) -> float:
    """The echo's power over the wanted signal's, at this `frontend.gain`."""
    return 20 * math.log10(gain * _rms(fit) / fit.tx_rms)


def alignment(fit: EchoFit, delay: int | None = None) -> int:
    """`coupling.measured.offset`: what moves the first linear tap to `delay`, or into range."""
    if delay is not None:
        return delay - fit.delay
    first, last = min(fit.delay, fit.lags[0]), fit.lags[-1]
    return 0 if first >= 0 and last <= MAX_LAG else -first


def rx_scale(fit: EchoFit, gain: float) -> float:
    """A power of two to divide rx by, where its units would make `dc` or the gain absurd."""
    echo = gain * _rms(fit) / fit.tx_rms
    if abs(fit.dc) <= max(1.0, echo / 2) and 1e-6 <= gain <= 1e6:
        return 1.0
    return float(2.0 ** round(math.log2(max(_rms(fit), abs(fit.dc)))))


def _fold(fit: EchoFit, rate: float | None) -> int:
    if rate is None:
        return _USUAL_FOLD if fit.terms else 1
    # Past one multiplier for the whole echo model, a faster clock saves nothing.
    return max(1, min(int(_MAX_CLOCK / rate), max(_USUAL_FOLD, fit.costs[-1].multipliers), 256))


def relay_spec(
    fit: EchoFit,
    *,
    gain: float | None = None,
    delay: int | None = None,
    adc_bits: int = 16,
    dac_bits: int = 16,
) -> Spec:
    """A whole spec, normalized to a sample rate of 1 if the fit has none.

    `gain` multiplies the fit's taps, and is by default the largest that the fit supports. `delay`
    is the first tap's true delay in the loop, where the recordings did not start together.
    """
    gain = supported_gain(fit, adc_bits) if gain is None else gain
    offset, scale = alignment(fit, delay), rx_scale(fit, gain)

    def pair(value: complex) -> list[float]:
        return [value.real / scale, value.imag / scale]

    # The residual is split between the two keys, so that the budget counts it once. Both are
    # white there, while distortion crowds into the band, where the equalizer cannot reject it.
    noise = min(fit.noise_power or 0.0, fit.residual_power)
    misfit = fit.residual_power * fit.crowding - noise
    echo = max(fit.rx_power - fit.residual_power, fit.rx_power / 100)
    measured: dict[str, Any] = {
        "delay": fit.delay + offset,
        "dc": pair(fit.dc),
        "tx_rms": fit.tx_rms,
        "misfit": float(f"{min(math.sqrt(misfit / echo), 100):.4g}"),
        "taps": [pair(tap) for tap in fit.taps.tolist()],
    }
    terms = [{"p": t.p, "q": t.q, "delay": t.delay + offset, "tap": pair(t.tap)} for t in fit.terms]
    measured |= {"terms": terms} if terms else {}
    measured |= {"offset": offset} if offset else {}
    measured |= {"rx_scale": scale} if scale != 1 else {}
    signal = {
        "sample_rate": fit.sample_rate or 1.0,
        "samples_per_symbol": fit.samples_per_symbol,
        "modulation": "ofdm-bpsk",
    }
    frontend = {"gain": gain * scale, "adc_bits": adc_bits, "dac_bits": dac_bits}
    if noise:
        frontend["noise"] = float(f"{gain * math.sqrt(noise) / fit.tx_rms:.4g}")
    tables = {
        "signal": signal | ({"carrier": fit.carrier} if fit.carrier else {}),
        "frontend": frontend,
        "hardware": {"clocks_per_sample": _fold(fit, fit.sample_rate)},
        "coupling": {"measured": measured},
    }
    return parse_spec(tables, "the fitted spec")
