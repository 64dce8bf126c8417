"""`python -m benchmarks.schemes` prints the tables of docs/models.md."""

import greeksmith
from benchmarks import trades

_STEPS = (8, 16, 32, 64)
_LOCAL = {
    "type": "local_volatility",
    "spot": 100,
    "rate": 0.03,
    "surface": {
        "times": [0.1, 1],
        "spots": [60, 80, 100, 120, 150],
        "values": [[0.42, 0.32, 0.22, 0.17, 0.19], [0.35, 0.3, 0.24, 0.21, 0.2]],
    },
}
_WILD_HESTON = trades.HESTON | {
    "variance": 0.04,
    "mean_reversion": 0.5,
    "long_run_variance": 0.04,
    "vol_of_vol": 1,
    "correlation": -0.9,
    "rate": 0,
}
_LONG_SABR = trades.SABR | {
    "forward": 1,
    "alpha": 0.25,
    "beta": 0.3,
    "vol_of_vol": 0.3,
    "correlation": -0.8,
}
_CASES = {
    "Heston A": (trades.HESTON, 1, ("quadratic_exponential", "euler")),
    "Heston B": (_WILD_HESTON, 10, ("quadratic_exponential", "euler")),
    "SABR A": (trades.SABR, 1, ("lamperti", "euler")),
    "SABR B": (_LONG_SABR, 10, ("lamperti", "euler")),
    "local volatility": (_LOCAL, 1, ("log_euler",)),
}
# Chen and Liu's exact price and sensitivity, each with its standard error.
_PUBLISHED = {
    (0.2, 0.8, 0.3): "4.1337 (0.0197) | 0.0827 (0.0123)",
    (0.5, 0.8, 0.3): "4.1821 (0.0203) | 0.2178 (0.0157)",
    (0.8, 0.8, 0.3): "4.2659 (0.0204) | 0.3621 (0.0202)",
    (0.2, 0.2, 0.3): "0.2620 (0.0012) | 0.0062 (0.0007)",
    (0.2, 0.5, 0.3): "1.0373 (0.0048) | 0.0251 (0.0029)",
    (0.2, 0.8, 0.6): "8.2038 (0.0414) | 0.1454 (0.0266)",
    (0.2, 0.8, 0.8): "10.9841 (0.0568) | 0.1392 (0.0347)",
}


def _call(
    model: trades.Request, expiry: float, greeks: list[str], **method: object
) -> greeksmith.PriceResult:
    strike = model.get("spot") or model["forward"]
    trade = trades.option("european", strike=strike, expiry=expiry)
    return greeksmith.price(trade | {"model": model, "greeks": greeks, "method": method})


def step_bias() -> None:
    print(f"| case | scheme | {' | '.join(map(str, _STEPS))} | `auto` |\n" + "| --- " * 7 + "|")
    for name, (model, expiry, schemes) in _CASES.items():
        reference = {} if model["type"] == "heston" else {"steps": 256, "paths": 2**18}
        truth = _call(model, expiry, [], **reference).price.value
        for scheme in schemes:
            runs = [
                _call(model, expiry, [], scheme=scheme, steps=n, paths=2**17, estimate_bias=False)
                for n in (*_STEPS, "auto")
            ]
            cells = [f"{run.price.value / truth - 1:+.2%}" for run in runs]
            print(
                f"| {name} | `{scheme}` | {' | '.join(cells)} at {runs[-1].method.steps} |",
                flush=True,
            )


def sabr_tables() -> None:
    print(
        "| ν | β | α | their price | their slope | `exact` price | `exact` slope | `euler` "
        "slope | Hagan's price | Hagan's slope |"
    )
    print("| --- " * 10 + "|")
    for (nu, beta, alpha), published in _PUBLISHED.items():
        model = trades.SABR | {"vol_of_vol": nu, "beta": beta, "alpha": alpha}
        methods = ({"scheme": "exact"}, {"scheme": "euler", "steps": 100}, {"type": "analytic"})
        exact, euler, hagan = (_call(model, 0.75, ["d_vol_of_vol"], **method) for method in methods)
        slopes = [run.greeks["d_vol_of_vol"] for run in (exact, euler, hagan)]
        cells = [
            f"{e.value:.4f} ({e.std_error:.4f})" if e.std_error else f"{e.value:.4f}"
            for e in (exact.price, *slopes[:2], hagan.price, slopes[2])
        ]
        print(f"| {nu} | {beta} | {alpha} | {published} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    step_bias()
    print()
    sabr_tables()
