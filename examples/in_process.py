"""A barrier option under Heston, without a server."""

import greeksmith

request = {
    "instrument": {
        "type": "barrier",
        "option": "call",
        "strike": 100,
        "expiry": 1,
        "barrier": 80,
        "direction": "down",
        "knock": "out",
        "monitoring": 12,
    },
    "model": {
        "type": "heston",
        "spot": 100,
        "variance": 0.05,
        "mean_reversion": 2,
        "long_run_variance": 0.08,
        "vol_of_vol": 0.4,
        "correlation": -0.6,
        "rate": 0.03,
    },
    "greeks": ["delta", "vega", "d_correlation"],
}

result = greeksmith.price(request)
for name, figure in {"price": result.price, **result.greeks}.items():
    print(f"{name:14} {figure.ci_low:9.4f} to {figure.ci_high:9.4f}  bias: {figure.bias}")

try:
    greeksmith.price(request | {"method": {"estimator": "pathwise"}})
except greeksmith.Refusal as refusal:
    print(refusal.problem.detail)
