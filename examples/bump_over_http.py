"""A delta by bumping, over HTTP. Start a server, then: python examples/bump_over_http.py [URL]"""

import sys

import httpx

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
instrument = {"type": "asian", "option": "call", "strike": 100, "expiry": 1, "fixings": 52}
model = {"type": "black_scholes", "spot": 100, "volatility": 0.3, "rate": 0.04}

with httpx.Client(base_url=url, timeout=120) as client:

    def price(spot, method):
        request = {"instrument": instrument, "model": model | {"spot": spot}, "method": method}
        return client.post("/v1/price", json=request).raise_for_status().json()

    base = price(100, {"paths": 4096})
    # The returned method holds every choice, so the bumped runs draw the same numbers.
    up, down = (price(spot, base["method"]) for spot in (100.01, 99.99))

for name, answer in {"base": base, "up": up, "down": down}.items():
    stream = answer["run"]["stream"]
    print(f"{name:5} {answer['price']['value']:.6f}  stream {stream['id']}, {stream['cache']}")
print(f"delta by bumping {(up['price']['value'] - down['price']['value']) / 0.02:.6f}")
print(f"delta as served  {base['greeks']['delta']['value']:.6f}")
