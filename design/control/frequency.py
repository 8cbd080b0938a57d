"""Peak gains over the unit circle."""

from collections.abc import Callable

import numpy as np

from ..arrays import Complexes, Floats

_CANDIDATES = 8
_ZOOMS = 7


def grid(degree: int, poles: Complexes, density: int = 6) -> Floats:
    """Angles from 0 to π that resolve a polynomial of this degree and each pole's resonance."""
    even = np.linspace(0, np.pi, density * (degree + 8) + 1)
    parts = [even]
    for pole in poles[poles.imag >= 0]:
        width = max(abs(1 - abs(pole)), 1e-9)
        if width < 4 * even[1]:
            offsets = np.geomspace(width / 4, 8 * even[1], 2 * density + 4)
            parts.append(abs(np.angle(pole)) + np.concatenate([-offsets, [0], offsets]))
    return np.unique(np.clip(np.concatenate(parts), 0, np.pi))


def quadrature(angles: Floats) -> Floats:
    """Trapezoid weights that average over a grid."""
    steps = np.diff(angles)
    return np.asarray((np.pad(steps, (1, 0)) + np.pad(steps, (0, 1))) / (2 * np.pi))


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def largest_gain(matrices: Complexes) -> Floats:
    """The largest singular value of each matrix."""
    wide = matrices if matrices.shape[-2] <= matrices.shape[-1] else adjoint(matrices)
    return np.asarray(np.sqrt(np.linalg.eigvalsh(wide @ adjoint(wide))[..., -1]))


def peak(gain: Callable[[Floats], Floats], angles: Floats) -> float:
    """The supremum of `gain`: its highest local maxima on the grid, each then refined."""
    values = gain(angles)
    if not np.isfinite(values).all():
        return np.inf
    around = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= around[:-2]) & (values >= around[2:]))
    tops = tops[np.argsort(values[tops])[-_CANDIDATES:]]
    low, high = angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, len(angles) - 1)]
    best, rows = values.max(), np.arange(len(tops))
    for _ in range(_ZOOMS):
        trial = np.linspace(low, high, 13, axis=1)
        found = gain(trial.ravel()).reshape(trial.shape)
        best, place = max(best, found.max()), found.argmax(axis=1)
        low, high = trial[rows, np.maximum(place - 1, 0)], trial[rows, np.minimum(place + 1, 12)]
    return float(best)
