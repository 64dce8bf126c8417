"""Every vega by node from one transposed solve, against bumped copies on the same grid."""

import pytest

from tests.support import option, price, values
from tests.surfaces import displaced

DIVIDENDS = [{"time": 0.3, "amount": 2}, {"time": 0.5, "fraction": 0.02}]
LOCAL = {
    "type": "local_volatility",
    "spot": 100,
    "rate": 0.03,
    "surface": {
        "times": [0.2, 0.9],
        "spots": [70, 100, 140],
        "values": [[0.35, 0.24, 0.2], [0.32, 0.25, 0.22]],
    },
}
PHOENIX = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "observations": 4,
    "expiry": 1,
}
PHOENIX |= {
    "autocall_level": 1.02,
    "coupon": 0.03,
    "coupon_level": 0.9,
    "protection_level": 0.7,
    "memory": True,
}


@pytest.mark.parametrize(
    "trade",
    [
        PHOENIX,
        option("barrier", barrier=85, direction="down", knock="out", rebate=3, rebate_paid="hit"),
        option("barrier", barrier=120, direction="up", knock="in", monitoring=6),
        option("double_barrier", lower=70, upper=135, knock="out"),
    ],
)
@pytest.mark.parametrize(
    "model", [LOCAL, displaced(times=[0.4, 1], shares=[0.8, 1, 1.2], dividends=DIVIDENDS)]
)
def test_it_gives_what_lanes_give(trade, model):
    grid = {"type": "pde", "nodes": 60, "steps": 24}
    together = values(price(trade, model, ["d_surface"], **grid))
    by_rows = [[f"d_surface[{row},{column}]" for column in range(3)] for row in range(2)]
    first, second = (values(price(trade, model, keys, **grid)) for keys in by_rows)
    assert together == pytest.approx(first | second, rel=1e-4, abs=1e-5)
    assert max(map(abs, second.values())) > 1
