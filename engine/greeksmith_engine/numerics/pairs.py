"""Complex numbers as pairs of `Var`s, whose own imaginary parts are taken by the complex step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics import functions
from greeksmith_engine.numerics.adjoint import Operand, Var, derive, lift
from greeksmith_engine.numerics.compiler import Array


def cos(x: Var) -> Var:
    """Return cos(x), for x in radians."""
    return derive(np.cos(x.value), (x,), lambda bar, _: (-bar * np.sin(x.value),))


def sin(x: Var) -> Var:
    """Return sin(x), for x in radians."""
    return derive(np.sin(x.value), (x,), lambda bar, _: (bar * np.cos(x.value),))


def _angle(x: Var, y: Var) -> Var:
    value, square = np.arctan2(y.real, x.real), x.value * x.value + y.value * y.value
    if square.dtype.kind == "c":
        value = value + 1j * (x.real * y.value.imag - y.real * x.value.imag) / square.real
    return derive(value, (x, y), lambda bar, _: (-bar * y.value / square, bar * x.value / square))


@dataclass(frozen=True)
class Pair:
    """The complex array re + i im, differentiable through both of its parts."""

    re: Var
    im: Var

    def __add__(self, other: Pair | Operand) -> Pair:
        if isinstance(other, Pair):
            return Pair(self.re + other.re, self.im + other.im)
        return Pair(self.re + other, self.im)

    def __mul__(self, other: Pair | Operand) -> Pair:
        if isinstance(other, Pair):
            re = self.re * other.re - self.im * other.im
            return Pair(re, self.re * other.im + self.im * other.re)
        return Pair(self.re * other, self.im * other)

    def __neg__(self) -> Pair:
        return Pair(-self.re, -self.im)

    def __truediv__(self, other: Pair) -> Pair:
        return self * Pair(other.re, -other.im) * (1 / other.square_size())

    def square_size(self) -> Var:
        """Return the squared modulus, re² + im²."""
        return self.re * self.re + self.im * self.im

    def exp(self) -> Pair:
        """Return the complex exponential."""
        return Pair(cos(self.im), sin(self.im)) * functions.exp(self.re)

    def log(self) -> Pair:
        """Return the principal logarithm, whose imaginary part is between -π and π."""
        return Pair(0.5 * functions.log(self.square_size()), _angle(self.re, self.im))

    def sqrt(self) -> Pair:
        """Return the principal square root, whose real part is not negative."""
        return (self.log() * 0.5).exp()

    def series(self, coefficients: Sequence[float]) -> Pair:
        """Return the polynomial Σ coefficients[k] × selfᵏ, by Horner's rule."""
        total = Pair(lift(coefficients[-1]), lift(0.0))
        for coefficient in coefficients[-2::-1]:
            total = total * self + coefficient
        return total

    def where(self, condition: Array, other: Pair) -> Pair:
        """Return this number where the condition holds, and `other` elsewhere."""
        parts = ((self.re, other.re), (self.im, other.im))
        return Pair(*(functions.where(condition, a, b) for a, b in parts))
