"""Rare events and ruin, against closed forms and convolutions on a grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

import greeksmith
from greeksmith_engine.distributions import DISTRIBUTIONS
from greeksmith_engine.schema.choices import type_name
from tests.support import PLAIN, assert_near, problem_of, warnings_of

LAWS = [{"type": type_name(kind), **kind.examples["plain"]} for kind in DISTRIBUTIONS]
NORMAL = {"type": "normal", "mean": 0, "std_dev": 1}


def frozen(law):
    return {
        "normal": lambda mean, std_dev: stats.norm(mean, std_dev),
        "lognormal": lambda log_mean, log_std_dev: stats.lognorm(log_std_dev, 0, np.exp(log_mean)),
        "exponential": lambda mean: stats.expon(0, mean),
        "gamma": lambda shape, scale: stats.gamma(shape, 0, scale),
        "poisson": lambda mean: stats.poisson(mean),
        "binomial": lambda trials, probability: stats.binom(trials, probability),
        "geometric": lambda probability: stats.geom(probability),
    }[law["type"]](**{name: value for name, value in law.items() if name != "type"})


def by_grid(law, count, statistic, threshold, cells=4000):
    """P(T >= threshold), for draws that are not negative, from sums of positive terms alone."""
    one, root = frozen(law), 0.5 if statistic == "sum_of_squares" else 1
    discrete = hasattr(one, "pmf")
    if statistic == "max":
        return -np.expm1(
            count * np.log1p(-one.sf(np.ceil(threshold) - 1 if discrete else threshold))
        )
    if law["type"] == "normal":
        mean, deviation = law["mean"], law["std_dev"]
        if statistic == "sum":
            return stats.norm.sf(threshold, count * mean, count**0.5 * deviation)
        return stats.ncx2.sf(threshold / deviation**2, count, count * (mean / deviation) ** 2)
    cells = int(threshold) if discrete else cells
    tails = one.sf(
        ((np.arange(cells) + 0.5) * (1 if discrete else threshold / (cells - 0.5))) ** root
    )
    masses, beyond = -np.diff(tails, prepend=1.0), tails
    for _ in range(count - 1):
        beyond = tails + np.convolve(masses, beyond)[:cells]
    return beyond[-1]


def tail(law, count, statistic, threshold, greeks=(), **method):
    fields = {"count": count, "statistic": statistic, "threshold": threshold, "greeks": greeks}
    return greeksmith.tail({"distribution": law, **fields, "method": {"paths": 2**14} | method})


def threshold_for(law, statistic, tail_of_one):
    high, mean = frozen(law).isf(tail_of_one), frozen(law).mean()
    return float(
        np.ceil({"max": high, "sum": high + 3 * mean}.get(statistic, high**2 + 3 * mean**2))
    )


@pytest.mark.parametrize("statistic", ["sum", "sum_of_squares", "max"])
@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["type"])
@pytest.mark.parametrize(("rarity", "method"), [(1e-7, {}), (0.03, PLAIN)], ids=["rare", "plain"])
def test_probability_and_both_scores_match_a_grid(law, statistic, rarity, method):
    threshold = threshold_for(law, statistic, rarity)
    truth = by_grid(law, 4, statistic, threshold)
    score, conditioned = (
        tail(law, 4, statistic, threshold, ["all"], estimator=name, **method)
        for name in ("likelihood_ratio", "conditioned_score")
    )
    assert_near(score.probability, truth, precision=0.04 * truth, slack=3e-3 * truth)
    assert score.conditional_mean.value > threshold
    for key in score.greeks:
        up, down = (
            by_grid(law | {key[2:]: law[key[2:]] + h}, 4, statistic, threshold)
            for h in (1e-5, -1e-5)
        )
        slope = (up - down) / 2e-5
        for result in (score, conditioned):
            assert_near(
                result.greeks[key], slope, precision=0.1 * abs(slope), slack=4e-3 * abs(slope)
            )
        if method:
            assert conditioned.greeks[key].std_error <= 1.03 * score.greeks[key].std_error


def test_twenty_five_deviations():
    result = tail(NORMAL, 1, "sum", 25)
    truth = special.ndtr(-25)
    assert_near(result.probability, truth, precision=0.01 * truth)
    assert_near(result.conditional_mean, stats.norm.pdf(25) / truth, precision=1e-3)


@pytest.mark.parametrize(
    ("deviation", "count", "threshold"), [(0.25, 10, 17), (0.5, 20, 50), (1, 10, 80), (2, 5, 3e4)]
)
def test_lognormal_sums_whether_one_term_or_many_make_them(deviation, count, threshold):
    law = {"type": "lognormal", "log_mean": 0, "log_std_dev": deviation}
    truth, result = (
        by_grid(law, count, "sum", threshold, 12_000),
        tail(law, count, "sum", threshold),
    )
    assert_near(result.probability, truth, precision=0.03 * truth, slack=2e-3 * truth)
    assert not result.warnings


def test_the_mean_in_a_heavy_tail():
    law = {"type": "lognormal", "log_mean": 0, "log_std_dev": 1}
    aimed, plain = tail(law, 3, "sum", 12), tail(law, 3, "sum", 12, paths=2**19, **PLAIN)
    assert_near(aimed.conditional_mean, plain.conditional_mean, precision=0.1)


def test_the_ends_of_a_bounded_sum():
    law = {"type": "binomial", "trials": 4, "probability": 0.2}
    assert_near(
        tail(law, 3, "sum", 12).probability, 0.2**12, precision=1e-3 * 0.2**12, slack=1e-4 * 0.2**12
    )
    assert_near(tail(law, 3, "sum_of_squares", 48).probability, 0.2**12, precision=0.1 * 0.2**12)
    assert tail(law, 3, "sum", 0).probability.value == pytest.approx(1, abs=1e-12)
    beyond = tail(law, 3, "sum", 12.5, ["all"])
    assert (beyond.probability.value, beyond.conditional_mean) == (0, None)
    assert warnings_of(beyond) == ["impossible_event"]


def test_what_cannot_be_given_is_refused_or_flagged():
    assert problem_of(tail, NORMAL, 1, "sum", 50).code == "not_applicable"
    assert problem_of(tail, LAWS[5], 2, "sum", 9, ["d_trials"]).alternatives == ["d_probability"]
    assert "d_std_dev" in problem_of(tail, NORMAL, 1, "sum", 2, ["d_stddev"]).detail
    assert (
        problem_of(tail, NORMAL, 1, "sum", 2, ["all"], estimator="pathwise").code
        == "not_applicable"
    )
    assert problem_of(tail, NORMAL, 1, "sum", 2, steps=4).errors[0].field == "method.steps"
    assert warnings_of(tail(NORMAL, 1, "sum", 7, **PLAIN)) == ["no_hits"]


@given(st.floats(0.2, 30), st.integers(1, 40), st.floats(-2, 12))
def test_gamma_sums_anywhere(shape, count, score):
    law, total = {"type": "gamma", "shape": shape, "scale": 2}, stats.gamma(shape * count, 0, 2)
    truth = special.ndtr(-score)
    result = tail(law, count, "sum", total.isf(truth), paths=4096)
    assert_near(result.probability, truth, precision=0.3 * truth, slack=0.01 * truth)


def ruin(claims, loading, reserve, **method):
    rates = {"arrival_rate": 2, "premium_rate": 2 * frozen(claims).mean() * (1 + loading)}
    request = {"claims": claims, "reserve": reserve, "method": {"paths": 2**13} | method}
    return greeksmith.ruin(request | rates)


def ruin_by_grid(claims, loading, reserve, cells=8000):
    """The renewal equation of the record deficits, solved as a recursive filter."""
    one, load, step = frozen(claims), 1 / (1 + loading), reserve / (cells - 0.5)
    fine = (np.arange(16 * cells) + 0.5) * step / 16
    below = np.cumsum(one.sf(fine))[7::16] * step / 16 / one.mean()
    beyond = one.expect(
        lambda x: x - reserve, lb=np.ceil(reserve) if hasattr(one, "pmf") else reserve
    )
    tails = below[-1] - below + beyond / one.mean()
    feedback = np.append(1, np.zeros(cells - 1)) - load * np.diff(below, prepend=0)
    return signal.lfilter([load], feedback, tails)[-1]


@pytest.mark.parametrize("claims", LAWS[1:], ids=lambda law: law["type"])
@pytest.mark.parametrize(("reserve", "method"), [(25, {}), (2, PLAIN)], ids=["rare", "plain"])
def test_ruin_matches_the_renewal_equation(claims, reserve, method):
    reserve *= frozen(claims).mean()
    truth = ruin_by_grid(claims, 0.4, reserve)
    found = ruin(claims, 0.4, reserve, **method).probability
    assert_near(found, truth, precision=0.03 * truth, slack=3e-3 * truth)


@pytest.mark.parametrize(
    ("deviation", "loading", "reserve"), [(0.3, 1, 15), (1.5, 0.1, 900), (1, 3, 1)]
)
def test_ruin_by_lognormal_claims(deviation, loading, reserve):
    claims = {"type": "lognormal", "log_mean": 0, "log_std_dev": deviation}
    truth = ruin_by_grid(claims, loading, reserve)
    assert_near(
        ruin(claims, loading, reserve).probability,
        truth,
        precision=0.08 * truth,
        slack=4e-3 * truth,
    )


def test_ruin_by_claims_that_may_be_negative():
    claims = {"type": "normal", "mean": 1, "std_dev": 2}
    plain = ruin(claims, 0.5, 8, paths=2**16, **PLAIN).probability
    assert_near(ruin(claims, 0.5, 8).probability, plain, precision=0.003)
    assert plain.bias == ["approximation"]


def test_ruin_at_its_edges():
    for claims in LAWS[1:]:
        assert ruin(claims, 0, 1e6).probability == greeksmith.Estimate.around(1, "analytic")
        assert_near(ruin(claims, 0.25, 0).probability, 0.8, precision=0.02)
    assert problem_of(ruin, LAWS[2], 1e-7, 100).code == "limit_exceeded"


@pytest.mark.parametrize("seed", range(4))
def test_squares_of_coin_flips_that_must_all_come_up(seed):
    coin = {"type": "binomial", "trials": 1, "probability": 0.3}
    event = {"distribution": coin, "count": 7, "statistic": "sum_of_squares", "threshold": 7}
    found = greeksmith.tail(event | {"method": {"paths": 8192, "seed": seed}})
    assert_near(found.probability, 0.3**7, precision=2e-6)


def test_plain_paths_with_a_tolerance_go_on_until_they_hit():
    method = {"tolerance": {"relative": 0.5}, "variance_reduction": []}
    normal = {"type": "normal", "mean": 0, "std_dev": 1}
    found = greeksmith.tail({"distribution": normal, "threshold": 4, "method": method})
    assert_near(found.probability, stats.norm.sf(4), precision=1e-5)


def test_a_thin_loading_takes_fewer_paths():
    claims = {"claims": {"type": "exponential", "mean": 1}, "arrival_rate": 1}
    found = greeksmith.ruin(claims | {"premium_rate": 1.01, "reserve": 100})
    assert found.run.paths <= 4096
    assert_near(found.probability, np.exp(-1 / 1.01) / 1.01, precision=1e-4)
