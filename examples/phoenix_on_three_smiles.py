"""From three option chains to a worst-of Phoenix, and its vegas by strike and expiry."""

import itertools
import tempfile
from pathlib import Path

from plotly.subplots import make_subplots

import greeksmith

surfaces = {}
for name, variance in {"A": 0.03, "B": 0.05, "C": 0.08}.items():
    # A made-up chain of Heston prices. With a real one: greeksmith.surface("quotedata.csv").
    market = {"type": "heston", "spot": 100, "rate": 0.03, "mean_reversion": 2, "vol_of_vol": 0.5}
    market |= {"variance": variance, "long_run_variance": variance, "correlation": -0.7}
    quotes = []
    for option, k, t in itertools.product(["call", "put"], range(50, 141, 10), [0.5, 1, 1.5, 2]):
        terms = {"option": option, "strike": k, "expiry": t}
        mid = greeksmith.price({"instrument": {"type": "european", **terms}, "model": market}).price
        quotes.append(terms | {"bid": max(mid.value - 0.02, 0), "ask": mid.value + 0.02})
    surfaces[name] = greeksmith.surface({"quotes": quotes, "spot": 100}).model

phoenix = {"type": "autocallable", "expiry": 2, "observations": 4, "initial_levels": [100] * 3}
phoenix |= {"coupon": 0.04, "coupon_level": 0.7, "memory": True}
phoenix |= {"notional": 100, "autocall_level": 1, "protection_level": 0.6}
assets = [{"name": name, "model": surface} for name, surface in surfaces.items()]
model = {"type": "multi_asset", "assets": assets, "rate": 0.03, "correlation": 0.6}
request = {"instrument": phoenix, "model": model, "method": {"paths": 2**14}}
result = greeksmith.price(request | {"greeks": ["d_surface"]})

figure = make_subplots(1, 3, subplot_titles=list(surfaces), x_title="strike", y_title="vega")
for column, (name, fitted) in enumerate(surfaces.items(), 1):
    strikes = fitted.surface.strikes
    for i, expiry in enumerate(fitted.surface.times):
        vegas = [result.greeks.get(f"d_surface[{name},{i},{j}]") for j in range(len(strikes))]
        heights = [vega and vega.value for vega in vegas]
        figure.add_bar(x=strikes, y=heights, name=f"{name}, {expiry:g}Y", row=1, col=column)
figure.write_html(page := Path(tempfile.gettempdir(), "phoenix_vegas.html"))
print(f"price {result.price.value:.2f} ± {result.price.std_error:.2f}; vegas in {page}")
