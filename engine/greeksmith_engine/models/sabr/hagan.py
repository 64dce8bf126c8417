"""The lognormal implied volatility of Hagan, Kumar, Lesniewski and Woodward (2002)."""

from dataclasses import dataclass

import numpy as np

from greeksmith_engine.formulas import black
from greeksmith_engine.models.base import elapsed
from greeksmith_engine.models.parameters import Inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.functions import exp, log, sqrt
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
        time = elapsed(np.array([expiry]), self.inputs)[0]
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
    """Return z / x(z). Near the money, x(z) = Σ Pₙ(ρ) zⁿ⁺¹ / (n + 1), in Legendre polynomials."""
    if abs(z.real[0]) < 0.05:
        before, legendre, power, total = lift(0.0), lift(1.0), lift(1.0), lift(0.0)
        for n in range(14):
            total, power = total + legendre * power / (n + 1), power * z
            before, legendre = legendre, ((2 * n + 1) * rho * legendre - n * before) / (n + 1)
        return 1 / total
    root = sqrt(1 - 2 * rho * z + z * z)
    # Each form is 0/0 at one end of the correlation's range.
    ratio = (
        (root + z - rho) / (1 - rho) if z.real[0] > rho.real[0] else (1 + rho) / (root - z + rho)
    )
    return z / log(ratio)
