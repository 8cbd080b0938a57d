"""The anti-alias filter F(s): coefficients, a named family, or a 2x2 matrix of either."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats
from .table import Table, choice
from .units import Decibels, Frequency, Number, Whole

MAX_ORDER = 10
Family = Literal["butterworth", "bessel", "chebyshev", "rc"]
Coefficient = Annotated[Number, Field(ge=-1e150, le=1e150)]
Coefficients = Annotated[tuple[Coefficient, ...], Field(min_length=1, max_length=MAX_ORDER + 1)]


class Transfer(Table):
    """One stable, proper transfer function: `num` and `den`, or `type`, `order` and `cutoff`."""

    num: Coefficients | None = None
    den: Coefficients | None = None
    type: Annotated[Family, choice(Family)] | None = None
    order: Annotated[Whole, Field(ge=1, le=MAX_ORDER)] | None = None
    cutoff: Annotated[Frequency, Field(gt=0, le=1e15)] | None = None
    ripple: Annotated[Decibels, Field(ge=1e-4, le=6)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _constant(cls, data: Any) -> Any:
        return {"num": [data], "den": [1.0]} if isinstance(data, int | float) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = (self.type, self.order, self.cutoff, self.ripple)
        if self.num is None and self.den is None and self.type and self.cutoff:
            if self.order is None and self.type != "rc":
                raise ValueError(f"a {self.type} filter needs an order. Add one, such as order = 3")
            if self.ripple is not None and self.type != "chebyshev":
                raise ValueError("only a chebyshev filter has ripple. Remove it")
            return self
        if self.num is None or self.den is None or any(value is not None for value in named):
            raise ValueError("give either num and den, or type, order and cutoff")
        num, den = self.polynomials(1.0)
        if not den.any():
            raise ValueError("den is zero. Give F's denominator, highest power first")
        if len(num) > len(den):
            raise ValueError("F is improper: num has a higher degree than den. Add poles to den")
        with np.errstate(all="ignore"):
            if not np.isfinite(den / den[0]).all():
                raise ValueError("den spans too many decades. Check its coefficients")
        poles = np.roots(den)
        if np.any(poles.real >= -1e-9 * np.abs(poles)):
            raise ValueError(
                f"F is unstable, with a pole at s = {poles[np.argmax(poles.real)]:.4g}. "
                "Every root of den (highest power first) needs a negative real part"
            )
        return self

    def polynomials(self, sample_rate: float) -> tuple[Floats, Floats]:
        """Numerator and denominator with time counted in samples, highest power first."""
        if self.num is not None and self.den is not None:
            return _rescale(self.num, sample_rate), _rescale(self.den, sample_rate)
        from scipy import signal  # slow to import, and most specs do without it

        assert self.cutoff is not None
        order, corner = self.order or 1, 2 * np.pi * self.cutoff / sample_rate
        if self.type == "rc":
            return np.array([corner**order]), np.poly([-corner] * order).astype(float)
        if self.type == "butterworth":
            num, den = signal.butter(order, corner, analog=True)
        elif self.type == "bessel":
            num, den = signal.bessel(order, corner, analog=True, norm="mag")
        else:
            num, den = signal.cheby1(order, self.ripple or 0.5, corner, analog=True)
        return num, den


def _rescale(coefficients: tuple[float, ...], sample_rate: float) -> Floats:
    trimmed = np.trim_zeros(np.array(coefficients), "f")
    if not len(trimmed):
        return np.zeros(1)
    return np.asarray(trimmed * sample_rate ** np.arange(len(trimmed) - 1, -1, -1.0))


UNITY = Transfer(num=(1.0,), den=(1.0,))
ZERO = Transfer(num=(0.0,), den=(1.0,))


class TransferMatrix(Table):
    """Unequal branches. The first letter is the output: `iq` leaks Q into I."""

    ii: Transfer
    qq: Transfer
    iq: Transfer = ZERO
    qi: Transfer = ZERO


def entries(antialias: Transfer | TransferMatrix) -> list[list[Transfer]]:
    """F as a 2x2 matrix over (I, Q)."""
    if isinstance(antialias, Transfer):
        return [[antialias, ZERO], [ZERO, antialias]]
    return [[antialias.ii, antialias.iq], [antialias.qi, antialias.qq]]
