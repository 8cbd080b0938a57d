"""Discrete I/Q responses, and the exact sampling of hold, delay and F(s)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from .arrays import Floats

_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Response:
    """`num(z) / den(z)` in powers of 1/z. `num` holds real 2x2 taps over (I, Q); `den[0]` is 1."""

    num: Floats
    den: Floats

    def impulse(self, length: int | None = None) -> Floats:
        """The impulse response; by default until it has decayed to rounding error."""
        if length is None:
            radius = np.abs(np.roots(self.den)).max(initial=0)
            # The margin covers repeated poles, which decay more slowly than their radius says.
            decay = 1.5 * np.log(_NEGLIGIBLE) / np.log(radius) if radius > 0 else 0
            length = len(self.num) + len(self.den) - 1 + int(decay)
        padded = np.zeros((length, 2, 2))
        padded[: len(self.num)] = self.num[:length]
        return np.asarray(signal.lfilter([1.0], self.den, padded, axis=0))

    def apply(self, pairs: Floats) -> Floats:
        """Filter rows of (I, Q), from rest."""
        moving = convolve(self.num, pairs[:, :, None])[: len(pairs), :, 0]
        return np.asarray(signal.lfilter([1.0], self.den, moving, axis=0))

    def cyclic(self, pairs: Floats) -> Floats:
        """Filter one period of a signal that repeats, so that no delay is too long for it."""
        impulse = self.impulse()
        folded = np.pad(impulse, ((0, -len(impulse) % len(pairs)), (0, 0), (0, 0)))
        gains = np.fft.rfft(folded.reshape(-1, len(pairs), 2, 2).sum(axis=0), axis=0)
        spectrum = np.einsum("fij,fj->fi", gains, np.fft.rfft(pairs, axis=0))
        return np.fft.irfft(spectrum, len(pairs), axis=0)


def convolve(left: Floats, right: Floats) -> Floats:
    """The product of two matrix polynomials. A one-dimensional one is a scalar polynomial."""
    left, right = (a[:, None, None] * np.eye(2) if a.ndim == 1 else a for a in (left, right))
    out = np.zeros((len(left) + len(right) - 1, left.shape[1], right.shape[2]))
    for row, inner, column in np.ndindex(left.shape[1], *right.shape[1:]):
        a, b = left[:, row, inner], right[:, inner, column]
        if a.any() and b.any():
            # Short products stay direct, so that zero taps stay exactly zero.
            direct = min(len(a), len(b)) <= 256
            out[:, row, column] += np.convolve(a, b) if direct else signal.oaconvolve(a, b)
    return out


def sampled_denominator(den: Floats) -> Floats:
    """The denominator in z of a transfer function in s, with time counted in samples."""
    return np.atleast_1d(np.poly(np.exp(np.roots(den))).real).astype(float)


def sampled_numerator(num: Floats, den: Floats, delay: float) -> tuple[int, Floats]:
    """Hold, `delay` samples, F and sampler: `(lag, b)` of `z^-lag · b(z) / sampled_denominator`.

    This is the modified z-transform. The hold is right-continuous, so a sample taken at the
    instant of a step sees the new value.
    """
    if abs(delay - round(delay)) <= 1e-9 * max(1.0, delay) and round(delay) > 0:
        delay = round(delay)  # 0.5 µs at 20 MHz is ten samples, whatever the last bit says
    lag = int(np.ceil(delay))
    order = len(den) - 1
    monic = den / den[0]
    padded = np.concatenate([np.zeros(order + 1 - len(num)), num / den[0]])
    step = np.full(order + 1, padded[0])
    if order:
        # The held input is one more state, so one exponential gives the step response.
        held = np.zeros((order + 1, order + 1))
        held[:order, :order] = linalg.companion(monic)
        held[0, order] = 1
        held, (scale, _) = linalg.matrix_balance(held, permute=False, separate=True)
        output = (padded - padded[0] * monic)[1:] * scale[:order] / scale[order]
        times = lag - delay + np.arange(order + 1)
        step += linalg.expm(held * times[:, None, None])[:, :order, order] @ output
    return lag, np.convolve(np.diff(step, prepend=0), sampled_denominator(den))[: order + 1]
