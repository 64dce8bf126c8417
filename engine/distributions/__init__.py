"""The distributions of single draws, for tails and claims."""

from typing import Annotated

from engine.distributions.base import Distribution
from engine.distributions.continuous import Exponential, Gamma, Lognormal, Normal
from engine.distributions.counting import Binomial, Geometric, Poisson
from engine.schema.choices import OneOf

DISTRIBUTIONS = (Normal, Lognormal, Exponential, Gamma, Poisson, Binomial, Geometric)

AnyDistribution = Annotated[Distribution, OneOf(DISTRIBUTIONS)]
