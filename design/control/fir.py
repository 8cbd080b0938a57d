"""FIR equalizers over one window of lags: least squares, least peak, and the trade between."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from ..arrays import Complexes, Floats
from .frequency import adjoint, quadrature
from .lifting import transform
from .problem import Problem

Penalty = Callable[[Floats], tuple[float, Floats]]
"""From the squared singular values of the error on the grid, to a cost and its slopes."""
_SHARPNESS = (4, 16, 64, 256, 1024)
_STIFFNESS = (3.0, 100.0, 3000.0)
_ITERATIONS = 60


class Window:
    """The errors of taps at lags `first` to `first + length - 1`; `first` is a multiple of N.

    Both errors are convex in the taps. A point is a set of taps in coordinates where the mean
    squared error is nearly a sphere, so a quasi-Newton descent is quick for any σ.
    """

    def __init__(self, problem: Problem, first: int, length: int) -> None:
        n, width = problem.n, problem.width
        self.first, self._length, self._width = first, length, width
        lags = -(-(length + len(problem.prefilter) - 1) // n)
        angles = problem.angles(first // n + lags, density=4)
        self._mean = quadrature(angles)
        self._delays = np.exp(-1j * np.outer(angles, first // n + np.arange(lags)))

        heard = self._delays[:, :, None, None] * problem.heard.at(angles)[:, None]
        heard = heard.reshape(len(angles), -1, width)[:, : length * width]
        signal = np.ascontiguousarray(heard.transpose(1, 0, 2)).reshape(length * width, -1)
        colour = np.zeros((length, lags * n))
        for lag, tap in enumerate(problem.prefilter):
            colour[np.arange(length), lag + np.arange(length)] = problem.noise * tap
        self._maps = np.hstack([signal.view(float), np.kron(colour, np.eye(width))])
        self._split = 2 * signal.shape[1]
        scale = np.ones(self._maps.shape[1])
        scale[: self._split] = np.repeat(np.sqrt(self._mean), 2 * width)
        self._root = np.linalg.qr((self._maps * scale).T, mode="r")

        self._sampled = transform(problem.target, angles), transform(problem.weight, angles)
        # The waveform's N phases, as the part that u can reach and a part that it cannot.
        size = np.linalg.norm(problem.radio.pulse) * np.sqrt(width)
        wanted = transform(problem.wanted, angles).reshape(len(angles), -1, width) / size
        basis, sent = np.linalg.qr(transform(problem.sent, angles).reshape(wanted.shape) / size)
        self._waveform = adjoint(basis) @ wanted, sent
        beyond = np.abs(wanted - basis @ self._waveform[0]) ** 2
        self._beyond = float(self._mean @ beyond.sum(axis=(1, 2)))
        self._unit = 1 / np.sqrt(self._mean @ np.sum(np.abs(sent) ** 2, axis=(1, 2)))

        point = np.zeros((width, length * width))
        for _ in range(3):  # each pass gains some digits, and small σ needs many
            point = self._descend(point, self._relative_power(point))
        self.least_squares = point

    def taps(self, point: Floats) -> Floats:
        """(lags, width, width), with zeros ahead of the window."""
        taps = linalg.solve_triangular(self._root, point.T).reshape(self._length, self._width, -1)
        return np.pad(taps.transpose(0, 2, 1), ((self.first, 0), (0, 0), (0, 0)))

    def power(self, point: Floats) -> float:
        """The squared H2 norm of the waveform's error: the EVM of white symbols."""
        return self._power(self._respond(point))[0] + self._beyond

    def peak(self, point: Floats) -> float:
        """γ on the grid."""
        return float(np.sqrt(self._gains(point).max()))

    def least_peak(self, goal: float, give_up: bool) -> Floats:
        """Lower γ until it meets `goal` or stops falling; or, if asked, is seen not to get there."""
        best = point = self.least_squares
        for sharpness in _SHARPNESS:
            if self.peak(best) <= goal:
                break
            penalty = _soft_maximum(sharpness)
            point = self._descend(point, lambda u, p=penalty: self._penalize(u, p))  # type: ignore[misc]
            best = min(best, point, key=self.peak)
            # The point minimizes the mean that these slopes weigh, and no peak is below a mean.
            gains = self._gains(point)
            slopes = penalty(gains)[1]
            if give_up and np.sum(slopes * gains) > goal**2 * np.sum(slopes):
                break
        return best

    def least_power(self, feasible: Floats, goal: float) -> Floats:
        """The point of least H2 error whose γ meets `goal`, as that of `feasible` does."""
        point = self.least_squares
        if self.peak(point) <= goal:
            return point
        power = self._relative_power(feasible)
        limit = max(0.998 * goal, self.peak(feasible)) ** 2
        for stiffness in _STIFFNESS:

            def excess(gains: Floats, stiffness: float = stiffness) -> tuple[float, Floats]:
                over = np.maximum(gains / limit - 1, 0)
                scale = 10 * stiffness / over.size
                return scale * float(np.sum(over**2)), 2 * scale * over / limit

            def cost(response: Complexes, excess: Penalty = excess) -> tuple[float, Complexes]:
                soft, hard = power(response), self._penalize(response, excess)
                return soft[0] + hard[0], soft[1] + hard[1]

            point = self._descend(point, cost)
        # A penalty leaves the limit slightly broken; convexity mends it on the way to `feasible`.
        for share in (0, *np.geomspace(1e-3, 1, 16)[:-1]):
            if self.peak(blend := point + share * (feasible - point)) <= goal:
                return np.asarray(blend)
        return feasible

    def _respond(self, point: Floats) -> Complexes:
        """From (w, v) to u at each angle."""
        width = self._width
        both = linalg.solve_triangular(self._root, point.T, check_finite=False).T @ self._maps
        signal = np.ascontiguousarray(both[:, : self._split]).view(complex)
        noise = self._delays @ both[:, self._split :].reshape(width, self._delays.shape[1], -1)
        return np.concatenate([signal.reshape(width, -1, width), noise], axis=2).transpose(1, 0, 2)

    def _pull_back(self, slope: Complexes) -> Floats:
        """The adjoint of `_respond`."""
        width, rows = self._width, slope.transpose(1, 0, 2)
        signal = np.ascontiguousarray(rows[:, :, :width]).reshape(width, -1).view(float)
        noise = (self._delays.conj().T @ rows[:, :, width:]).real.reshape(width, -1)
        flat = self._maps @ np.hstack([signal, noise]).T
        return np.asarray(linalg.solve_triangular(self._root, flat, "T", check_finite=False).T)

    def _error(self, response: Complexes, target: Complexes, weight: Complexes) -> Complexes:
        error = weight @ response
        error[:, :, : self._width] -= target
        return error

    def _gains(self, point: Floats) -> Floats:
        error = self._error(self._respond(point), *self._sampled)
        return np.linalg.eigvalsh(error @ adjoint(error))

    def _power(self, response: Complexes) -> tuple[float, Complexes]:
        error = self._error(response, *self._waveform)
        weighed = self._mean[:, None, None] * error
        return float(np.vdot(error, weighed).real), 2 * adjoint(self._waveform[1]) @ weighed

    def _relative_power(self, point: Floats) -> Callable[[Complexes], tuple[float, Complexes]]:
        scale = max(self._power(self._respond(point))[0], 1e-300)

        def cost(response: Complexes) -> tuple[float, Complexes]:
            value, slope = self._power(response)
            return value / scale, slope / scale

        return cost

    def _penalize(self, response: Complexes, penalty: Penalty) -> tuple[float, Complexes]:
        error = self._error(response, *self._sampled)
        gains, axes = np.linalg.eigh(error @ adjoint(error))
        value, slopes = penalty(gains)
        pull = adjoint(self._sampled[1]) @ (axes * slopes[:, None]) @ adjoint(axes)
        return value, 2 * pull @ error

    def _descend(
        self, start: Floats, cost: Callable[[Complexes], tuple[float, Complexes]]
    ) -> Floats:
        step = self._unit * np.sqrt(self._power(self._respond(start))[0])

        def evaluate(move: Floats) -> tuple[float, Floats]:
            value, slope = cost(self._respond(start + step * move.reshape(start.shape)))
            return value, step * self._pull_back(slope).ravel()

        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-6, "maxcor": 20}
        found = optimize.minimize(
            evaluate, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
        )
        return np.asarray(start + step * found.x.reshape(start.shape))


def _soft_maximum(sharpness: int) -> Penalty:
    """The logarithm of a p-norm, whose slopes are Lawson's weights."""

    def penalty(gains: Floats) -> tuple[float, Floats]:
        top = gains.max()
        lower = (np.maximum(gains, 0) / top) ** (sharpness - 1)
        total = np.sum(lower * gains) / top
        return float(np.log(top) + np.log(total) / sharpness), lower / (total * top)

    return penalty
