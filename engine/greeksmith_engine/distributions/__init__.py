"""The distributions of single draws, for tails and claims."""

from typing import Annotated

from greeksmith_engine.distributions.base import Distribution
from greeksmith_engine.distributions.continuous import Exponential, Gamma, Lognormal, Normal
from greeksmith_engine.distributions.counting import Binomial, Geometric, Poisson
from greeksmith_engine.schema.choices import OneOf

DISTRIBUTIONS = (Normal, Lognormal, Exponential, Gamma, Poisson, Binomial, Geometric)

AnyDistribution = Annotated[Distribution, OneOf(DISTRIBUTIONS)]
