"""Fit Black-Scholes and NIG to three-month calls on the S&P 500, with the index at 1116.84.

The quotes are from a textbook's example of calibration by simulation, which gives no date.
"""

import greeksmith

CALLS = {
    950: 173.1,
    1005: 124.8,
    1050: 88.5,
    1100: 53.7,
    1125: 39.3,
    1150: 27.3,
    1175: 17.85,
    1200: 10.95,
    1225: 6.2,
    1250: 3.25,
}
MARKET = {"spot": 1116.84, "rate": 0.01}
STARTS = {"black_scholes": {"volatility": 0.3}, "nig": {"alpha": 15, "beta": -5, "delta": 0.5}}

quotes = [
    {
        "instrument": {"type": "european", "option": "call", "strike": strike, "expiry": 0.25},
        "price": price,
    }
    for strike, price in CALLS.items()
]
for kind, start in STARTS.items():
    fit = greeksmith.calibrate(
        {
            "model": {"type": kind, **MARKET, **start},
            "parameters": list(start),
            "quotes": quotes,
            "method": {"paths": 8192},
        }
    )
    print(f"{kind}: root mean square error {fit.rmse:.3f}")
    for name, estimate in fit.parameters.items():
        print(f"  {name} = {estimate.value:.5g} ± {estimate.std_error:.1g}")
