"""The fields that models of one traded asset share."""

from greeksmith_engine.market.curves import Rates
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.parameters import Inputs
from greeksmith_engine.paths.market import Market
from greeksmith_engine.schema.levels import Spot


class Equity(Model):
    """A model of one asset that grows at the rate less its yield."""

    spot: Spot
    """Today's price."""
    rate: Rates
    """The continuously compounded interest rate per year (0.04 is 4%), or a curve of zero rates."""
    dividend_yield: Rates = 0.0
    """The continuously compounded yield per year, or a curve."""

    def market(self, inputs: Inputs) -> Market:
        rates, yields = (self.term_structure(name, inputs) for name in ("rate", "dividend_yield"))
        return Market(
            spots=inputs["spot"][None],
            interest=rates.total,
            carry=lambda times: (rates.total(times) - yields.total(times))[:, None],
        )
