"""QuantLib's Black–Scholes market, as the tests share it."""

import QuantLib as ql  # noqa: N813

TODAY = ql.Date(4, 1, 2027)


KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}


def process(spot=100, volatility=0.25, rate=0.03, dividend_yield=0.01):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days)) for x in (dividend_yield, rate)
    )
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, days)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
