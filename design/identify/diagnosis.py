"""Faults of a recording that spoil a fit. Each check gives a warning, or None."""

import numpy as np
from scipy import fft, signal

from ..arrays import Complexes, Floats, Ints, decibels
from ..capture import Capture
from .regression import Signals, plain_fit
from .window import best_lag, first_lags, spread_rows, stretch_rows

_ENOUGH_SAMPLES, _SAMPLES_A_TERM = 1000, 50
_PILE = 5
_WORTH_DB = 1.0
_UNRELATED_DB = 3.0
_MOST_SAMPLES_PER_SYMBOL = 8


def _piled(values: Floats, tolerance: float) -> float:
    """The largest value, if far more samples sit on it than just under it; else infinity."""
    top = edge = float(values.max())
    counts = []
    for _ in range(3):
        edge -= tolerance * abs(edge)
        counts.append(int(np.count_nonzero(values >= edge)))
        if counts[0] < _PILE or counts[-1] == len(values):
            return np.inf
        edge = float(values.max(where=values < edge, initial=-np.inf))
    return top - tolerance * abs(top) if counts[0] > 2 * (counts[2] - counts[0]) else np.inf


def clipped(rx: Complexes) -> Ints:
    """The samples at a rail of I or of Q, or at a limit of the magnitude."""
    railed = np.zeros(len(rx), dtype=bool)
    for axis in (rx.real, rx.imag):
        for sign in (1.0, -1.0):
            values = sign * axis
            railed |= values >= _piled(values, 0.0)
    magnitude = np.abs(rx)
    return np.flatnonzero(railed | (magnitude >= _piled(magnitude, 2e-7)))


def clipping(count: int, total: int) -> str | None:
    if not count:
        return None
    return (
        f"rx is clipped: {count:,} samples ({100 * count / total:.2g} %) sit at full scale. "
        "Lower the receiver's gain and record again."
    )


def shortness(usable: int, terms: int) -> str | None:
    wanted = max(_ENOUGH_SAMPLES, _SAMPLES_A_TERM * terms)
    if usable >= wanted:
        return None
    return (
        f"the capture is too short: {usable:,} usable samples leave the taps and the cancellation "
        f"uncertain. Record {10 * wanted:,} or more."
    )


def covered_symbol_rate(sent: Complexes) -> int | None:
    """The fewest samples a symbol whose band tx fills, or None if there is no such number."""
    length = int(np.clip(len(sent) // 8, 16, 256))
    frequencies, density = signal.welch(
        sent - sent.mean(), 1.0, "blackmanharris", length, detrend=False, return_onesided=False
    )
    # The level of a typical watt, so that a carrier leak or empty bands do not move it.
    ordered = np.sort(density)
    level = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 4)]
    for n in range(2, _MOST_SAMPLES_PER_SYMBOL + 1):
        band = density[np.abs(frequencies) < 0.5 / n]
        if len(band) >= 8 - 4 * (length < 64) and np.mean(band > level / 30) >= 0.85:
            return n
    return None


def excitation(samples_per_symbol: int | None) -> str | None:
    if samples_per_symbol:
        return None
    return (
        "poor excitation: tx is tones, too narrow or off center, so the taps are unknown over "
        "much of a relay's band. Record with the waveform from `echoless probe`."
    )


def _left(signals: Signals, lags: list[int], rows: Ints, heard: Complexes) -> float:
    return float(np.var(heard - plain_fit(signals, lags, rows, heard)[1])) + 1e-12 * float(
        np.var(heard)
    )


def _turned(signals: Signals, rows: Ints, frequency: float) -> Complexes:
    heard = signals.heard(rows)
    return np.asarray((heard - heard.mean()) * np.exp(-2j * np.pi * frequency * rows))


def _refined(signals: Signals, lags: list[int], rows: Ints, frequency: float) -> float:
    """Gauss-Newton steps on the phase slope between rx and its linear fit."""
    for _ in range(3):
        heard = _turned(signals, rows, frequency)
        echo = plain_fit(signals, lags, rows, heard)[1]
        echo -= echo.mean()
        weights = np.abs(echo) ** 2 + 1e-300
        slope = 2j * np.pi * (rows - np.average(rows, weights=weights)) * echo
        frequency += float(
            np.vdot(slope, heard - echo).real / (np.vdot(slope, slope).real + 1e-300)
        )
    return frequency


def frequency_offset(signals: Signals, lag: int, rate: float | None) -> str | None:
    """Warn if turning rx back at a steady rate lets a linear model cancel clearly more."""
    lags = first_lags(signals, lag)
    rows, spread = stretch_rows(signals, lags), spread_rows(signals, lags)
    sent = signals.tx[rows - lag]
    beat = _turned(signals, rows, 0) * (sent - sent.mean()).conj()
    size = fft.next_fast_len(8 * len(rows))
    frequency = float(fft.fftfreq(size)[np.argmax(np.abs(fft.fft(beat, size)))])
    frequency = _refined(signals, lags, spread, _refined(signals, lags, rows, frequency))
    before, after = (
        _left(signals, lags, spread, _turned(signals, spread, f)) for f in (0, frequency)
    )
    if decibels(before / after) < _WORTH_DB:
        return None
    size_text = f"{frequency * rate:.3g} Hz" if rate else f"{frequency:.3g} cycles a sample"
    return (
        f"rx has a frequency offset of {size_text} from tx, which costs "
        f"{decibels(before / after):.0f} dB of cancellation. Run both from one oscillator."
    )


def unrelated(signals: Signals, cancellation_db: float, rate: float | None) -> str | None:
    """Why a fit explains next to nothing."""
    if cancellation_db >= _UNRELATED_DB:
        return None
    lag = best_lag(signals, envelope=True)
    lags = first_lags(signals, lag)
    if len(signals.overlap(lags[0], lags[-1])) >= 4 * len(lags) + 16:
        if warning := frequency_offset(signals, lag, rate):
            return warning
        rows = stretch_rows(signals, lags)
        heard = signals.heard(rows)
        if (
            decibels(float(np.var(heard)) / _left(signals, lags, rows, heard.conj()))
            > _UNRELATED_DB
        ):
            return "rx is the mirror image of tx: I and Q are swapped in one file. Swap them back."
    return (
        f"tx and rx do not seem to belong together: they are all but uncorrelated, and the fit "
        f"cancels only {max(0.0, cancellation_db):.1f} dB. Check that they are from one recording."
    )


def unsteadiness(signals: Signals, lags: list[int], rows: Ints) -> str | None:
    """Warn if each part of the capture fits clearly better alone than all do together."""
    parts = np.array_split(rows, 4)
    if len(parts[0]) < 10 * len(lags):
        return None
    alone = np.mean([_left(signals, lags, part, signals.heard(part)) for part in parts])
    loss = decibels(_left(signals, lags, rows, signals.heard(rows)) / float(alone))
    if loss < 2 * _WORTH_DB:
        return None
    return (
        f"the echo changes during the capture, which costs {loss:.0f} dB of cancellation. Check "
        "for dropped samples, automatic gain control and movement near the antennas."
    )


def mismatches(tx: Capture, rx: Capture) -> list[str]:
    """What the files themselves show to be wrong with the pair."""
    warnings = [
        f"tx and rx do not seem to belong together: their {what} are {one:.9g} and {other:.9g} Hz. "
        "Check that they are from one recording."
        for what, one, other in (
            ("sample rates", tx.sample_rate, rx.sample_rate),
            ("carriers", tx.carrier, rx.carrier),
        )
        if one and other and abs(one / other - 1) > 1e-7
    ]
    if np.array_equal(tx.samples, rx.samples):
        warnings.append("tx and rx hold the same samples. Give --rx what the receiver recorded.")
    return warnings


def loud_noise(noise_power: float | None, residual_power: float) -> str | None:
    if noise_power is None or noise_power < 2 * residual_power:
        return None
    return (
        f"the noise recording is {decibels(noise_power / residual_power):.0f} dB above the "
        "residual, so it does not belong to rx. Record it at rx's gain, with the transmitter off."
    )
