"""Made-up option chains from a known smile, and the files that vendors would write for them."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from scipy.special import ndtr

TODAY = date(2027, 1, 4)


@dataclass(frozen=True)
class Market:
    """Flat rates, and an SSVI surface that is free of arbitrage (Gatheral and Jacquier, 2014)."""

    spot: float = 200.0
    rate: float = 0.04
    dividend_yield: float = 0.015
    level: float = 0.22
    skew: float = -0.6
    curvature: float = 0.9
    spread: float = 0.01
    tick: float = 0.01

    def forward(self, time):
        return self.spot * math.exp((self.rate - self.dividend_yield) * time)

    def discount(self, time):
        return math.exp(-self.rate * time)

    def volatility(self, strike, time):
        total = self.level**2 * time
        x = self.curvature / (total * (1 + total)) ** 0.5 * np.log(strike / self.forward(time))
        shape = 1 + self.skew * x + np.sqrt((x + self.skew) ** 2 + 1 - self.skew**2)
        return self.level * np.sqrt(shape / 2)

    def price(self, option, strike, time):
        sign, forward = 1 if option == "call" else -1, self.forward(time)
        deviation = self.volatility(strike, time) * time**0.5
        d1 = math.log(forward / strike) / deviation + deviation / 2
        legs = forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation))
        return float(sign * self.discount(time) * legs)

    def two_sided(self, price):
        """A bid and an ask in whole ticks around a price."""
        half = self.spread * price / 2 + self.tick
        bid, ask = math.floor((price - half) / self.tick), math.ceil((price + half) / self.tick)
        return round(max(bid, 0) * self.tick, 10), round(ask * self.tick, 10)

    def quote(self, option, strike, time):
        bid, ask = self.two_sided(self.price(option, strike, time))
        return {"option": option, "strike": strike, "expiry": time, "bid": bid, "ask": ask}

    def strikes(self, time, count):
        away = np.linspace(-4, 2.5, count) * self.level * time**0.5
        steps = np.ceil(self.spot * np.exp(away) / (10 * self.tick))
        return np.unique(10 * self.tick * steps).round(8)

    def quotes(self, times=(0.1, 0.5, 1.5), count=25):
        return [
            self.quote(option, strike, time)
            for time in times
            for strike in self.strikes(time, count).tolist()
            for option in ("call", "put")
        ]


def symbol(root, day, option, strike):
    return f"{root}{day:%y%m%d}{option[0].upper()}{round(1000 * strike):08}"


def cboe(market, *, is_new=True, series=(("SPX", 46), ("SPXW", 46), ("SPX", 347)), count=15):
    """Cboe's download at 10:15 in New York. SPX settles at the open, and SPXW at the close."""
    now = datetime(TODAY.year, TODAY.month, TODAY.day, 10, 15)
    side = "Last Sale,Net,Bid,Ask," + (
        "Volume,IV,Delta,Gamma,Open Interest" if is_new else "Vol,IV,Delta,Gamma,Open Int"
    )
    lines = [
        f"^SPX (An Index),{market.spot},0.5",
        "Jan 04 2027 @ 10:15 ET,Bid,1.5,Ask,2.5,Size,1x1,Vol,",
    ]
    if is_new:
        lines = [
            "",
            f"AN INDEX,Last: {market.spot},Change:  1.25",
            '"Date: January 4, 2027 at 10:15 AM EST",Bid: 1.5,Ask: 2.5,Size: 1*1,Volume: 0',
        ]
    lines.append(f"Expiration Date,Calls,{side},Strike,Puts,{side}")
    for root, days in series:
        day, hours = TODAY + timedelta(days), 9.5 if root == "SPX" else 16
        time = (datetime(day.year, day.month, day.day) + timedelta(hours=hours) - now) / timedelta(
            365
        )
        for strike in market.strikes(max(days, 1) / 365, count).tolist():
            call, put = (
                "{},0,0,{},{},0,0.2,0.5,0,7".format(
                    symbol(root, day, option, strike),
                    *market.two_sided(market.price(option, strike, max(time, 1e-6))),
                )
                for option in ("call", "put")
            )
            written = f"{day:%a %b %d %Y}" if is_new else f"{day:%m/%d/%Y}"
            lines.append(f"{written},{call},{strike:.{2 if is_new else 3}f},{put}")
    return ("\n" if is_new else "\r\n").join(lines)


def dated_quotes(market, days=(46, 347), count=15):
    quotes = market.quotes([n / 365 for n in days], count)
    return [q | {"expiry": TODAY + timedelta(round(365 * q["expiry"]))} for q in quotes]


def yfinance(market, root="XYZ"):
    lines = [
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,"
        "openInterest,impliedVolatility,inTheMoney,contractSize,currency,type,expiration,"
        "stockPrice,date,T_days"
    ]
    for q in dated_quotes(market):
        lines.append(
            f"{symbol(root, q['expiry'], q['option'], q['strike'])},2026-12-30 14:36:26+00:00,"
            f"{q['strike']},1.5,{q['bid']},{q['ask']},0.0,0.0,,1.0,0.9,True,REGULAR,USD,"
            f"{q['option']},{q['expiry']},{market.spot},{TODAY},{(q['expiry'] - TODAY).days - 1}"
        )
    return "\n".join(lines)


def long_table(market):
    rows = (",".join(map(str, quote.values())) for quote in dated_quotes(market))
    return "\n".join(["option,strike,expiry,bid,ask", *rows])


def grid(market, days=(30, 91, 365), shares=(0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2)):
    """Rows of cells: days along the top, and strikes down the side."""
    rows = [["days", *map(str, days)]]
    for strike in (market.spot * share for share in shares):
        rows.append([f"{strike:g}", *(f"{market.volatility(strike, n / 365):.4f}" for n in days)])
    return rows
