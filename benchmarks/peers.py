"""The same trades in QuantLib."""

import QuantLib as ql  # noqa: N813

TODAY = ql.Date(4, 1, 2027)
# Weekly dates then fall on exact 52nds of a year.
DAY_COUNT = ql.Actual364()
ql.Settings.instance().evaluationDate = TODAY


def flat(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def process(
    spot: float = 100, volatility: float = 0.3, rate: float = 0.04, dividend_yield: float = 0.0
) -> ql.BlackScholesMertonProcess:
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAY_COUNT)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        flat(dividend_yield),
        flat(rate),
        ql.BlackVolTermStructureHandle(surface),
    )


def asian(paths: int, *, best: bool = False, spot: float = 100, volatility: float = 0.3) -> float:
    """Plain pseudo-random paths, or with `best` Sobol, a bridge and the geometric control."""
    dates = [TODAY + 7 * week for week in range(1, 53)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            process(spot, volatility),
            "lowdiscrepancy" if best else "pseudorandom",
            brownianBridge=best,
            controlVariate=best,
            requiredSamples=paths,
            seed=1,
        )
    )
    return float(option.NPV())


def heston(paths: int) -> float:
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonProcess(flat(0.03), flat(0), spot, 0.05, 2, 0.08, 0.4, -0.6)
    call = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 364)
    )
    call.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            model, "pseudorandom", timeSteps=52, requiredSamples=paths, seed=1
        )
    )
    return float(call.NPV())


def american(paths: int) -> float:
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(TODAY, TODAY + 364)
    )
    put.setPricingEngine(
        ql.MCAmericanEngine(process(), "pseudorandom", timeSteps=50, requiredSamples=paths, seed=1)
    )
    return float(put.NPV())


def european(strike: float, days: int, spot: float, volatility: float) -> tuple[float, ...]:
    call = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days)
    )
    call.setPricingEngine(ql.AnalyticEuropeanEngine(process(spot, volatility)))
    return call.NPV(), call.delta(), call.gamma(), call.vega(), call.theta(), call.rho()
