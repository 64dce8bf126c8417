"""The lognormal implied volatility of Hagan, Kumar, Lesniewski and Woodward (2002)."""

from dataclasses import dataclass

import numpy as np

from greeksmith_engine.formulas import black
from greeksmith_engine.models.parameters import Inputs, years_to
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import exp, log, sqrt, where
from greeksmith_engine.paths.market import Market, NoFormula


@dataclass(frozen=True)
class HaganMarket(Market):
    """Option prices by Black's formula on the shifted forward, at Hagan's implied volatility."""

    inputs: Inputs

    def option(self, sign: int, strike: Var, expiry: float) -> Var:
        forward, strike = self.spots[0] - self.floor, strike - self.floor
        if strike.real.min() <= 0:
            if strike.tracked:
                raise NoFormula("Hagan's expansion has no slope at the lowest strike")
            return (forward - strike) * float(sign > 0)
        return self._black(sign, strike, expiry)

    def options(self, signs: Array, strikes: Array, expiries: Array) -> Var:
        return self._black(signs, Var(strikes) - self.floor, expiries)

    def _black(self, sign: int | Array, strike: Var, expiry: float | Array) -> Var:
        forward, time = self.spots[0] - self.floor, years_to(expiry, self.inputs)
        volatility = _volatility(self.inputs, forward, strike, time)
        if not volatility.real.min() > 0:
            raise NoFormula("Hagan's expansion gives a volatility that is not positive here")
        return black.exchange(sign, forward, strike, volatility * sqrt(time))


def _volatility(inputs: Inputs, forward: Var, strike: Var, time: Var) -> Var:
    beta, nu, rho = inputs["beta"], inputs["vol_of_vol"], inputs["correlation"]
    rest, moneyness = 1 - beta, log(forward / strike)
    local = inputs["alpha"] * exp(-0.5 * rest * log(forward * strike))
    reach = rest * rest * moneyness * moneyness
    yearly = rest * rest * local * local / 24 + rho * beta * nu * local / 4
    yearly = yearly + (2 - 3 * rho * rho) * nu * nu / 24
    smile = _smile(nu * moneyness / local, rho)
    return local * smile * (1 + yearly * time) / (1 + reach / 24 + reach * reach / 1920)


def _smile(z: Var, rho: Var) -> Var:
    """Return z / x(z)."""
    near = np.abs(z.real) < 0.05
    if near.all():
        return _near_the_money(z, rho)
    far = where(near, 0.5, z)
    root = sqrt(1 - 2 * rho * far + far * far)
    # Each form is 0/0 at one end of the correlation's range.
    above = far.real > rho.real
    ratio = where(above, root + far - rho, 1 + rho) / where(above, 1 - rho, root - far + rho)
    smile = far / log(ratio)
    return where(near, _near_the_money(z * near, rho), smile) if near.any() else smile


def _near_the_money(z: Var, rho: Var) -> Var:
    """Return z / x(z) from x(z) = Σ Pₙ(ρ) zⁿ⁺¹ / (n + 1), in Legendre polynomials."""
    before, legendre, power, total = lift(0.0), lift(1.0), lift(1.0), lift(0.0)
    for n in range(14):
        total, power = total + legendre * power / (n + 1), power * z
        before, legendre = legendre, ((2 * n + 1) * rho * legendre - n * before) / (n + 1)
    return 1 / total
