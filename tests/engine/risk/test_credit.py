"""Credit portfolios, against the exact law of the loss: convolution under quadrature."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import greeksmith
from greeksmith_engine.numerics.binomial import binomial
from tests.support import PLAIN, assert_near, problem_of, warnings_of


def group(exposure, chance, loadings=(), count=1):
    return {
        "exposure": exposure,
        "default_probability": chance,
        "loadings": loadings,
        "count": count,
    }


def credit(obligors, levels=(), thresholds=(), **method):
    request = {"obligors": obligors, "levels": levels, "thresholds": thresholds}
    return greeksmith.credit(request | {"method": {"paths": 2**15} | method})


def exact_masses(obligors, weighted=None):
    """P(L = x) for whole exposures; with `weighted`, times that entry's loss."""
    factors = max(len(one["loadings"]) for one in obligors)
    nodes = np.linspace(-9, 9, 145 if factors < 2 else 49)
    points = np.array(list(itertools.product(nodes, repeat=factors))).reshape(
        len(nodes) ** factors, -1
    )
    masses = special.softmax(-0.5 * (points**2).sum(1))[:, None]
    for n, one in enumerate(obligors):
        a, size = np.pad(one["loadings"], (0, factors - len(one["loadings"]))), one["exposure"]
        chances = special.ndtr(
            (points @ a + special.ndtri(one["default_probability"])) / np.sqrt(1 - a @ a)
        )
        grown = np.zeros((len(points), masses.shape[1] + size * one["count"]))
        for k in range(one["count"] + 1):
            factor = stats.binom.pmf(k, one["count"], chances) * (k * size if n == weighted else 1)
            grown[:, k * size : k * size + masses.shape[1]] += masses * factor[:, None]
        masses = grown
    return masses.sum(0)


def tail_weights(masses, level):
    """How much of each loss belongs to the tail, and the quantile."""
    above = np.cumsum(masses[::-1])[::-1] - masses
    var = int(np.argmax(above <= 1 - level))
    weights = 1.0 * (np.arange(len(masses)) > var)
    weights[var] = (1 - level - above[var]) / masses[var]
    return weights / (1 - level), var


BOOKS = {
    "independent": ([group(1, 0.02, count=60), group(5, 0.01, count=8), group(17, 0.002)], 60),
    "one factor": (
        [group(1, 0.01, [0.5], 80), group(3, 0.02, [0.3], 20), group(9, 0.004, [0.6])],
        110,
    ),
    "either sector": ([group(1, 0.01, [0.7], 60), group(1, 0.012, [0, 0.65], 60)], 45),
    "both sectors": ([group(1, 0.01, [0.7], 40), group(1, 0.012, [0, 0.65], 40)], 60),
    "opposite signs": ([group(1, 0.01, [0.6], 70), group(2, 0.005, [-0.6], 35)], 55),
    "one giant": ([group(1, 0.01, [0.2], 50), group(2000, 1e-8, [0.1])], 12),
}


@pytest.mark.parametrize("name", BOOKS)
def test_the_tail_matches_the_exact_law(name):
    obligors, threshold = BOOKS[name]
    masses, result = exact_masses(obligors), credit(obligors, [0.999, 0.9], [threshold, 3])
    for found, loss in zip(result.exceedance, [threshold, 3], strict=True):
        assert_near(found, masses[loss:].sum(), precision=0.05 * masses[loss:].sum())
    assert_near(result.expected_loss, masses @ np.arange(len(masses)), precision=0, slack=1e-6)
    for n, level in enumerate([0.999, 0.9]):
        weights, var = tail_weights(masses, level)
        assert_near(result.var[n], var, precision=0.5)
        shortfall = (weights * masses) @ np.arange(len(masses))
        assert_near(result.expected_shortfall[n], shortfall, precision=0.01 * shortfall)
    weights, total = tail_weights(masses, 0.999)[0], result.expected_shortfall[0].value
    for n, found in enumerate(result.contributions):
        assert_near(
            found, weights @ exact_masses(obligors, n), precision=0.02 * total, slack=1e-3 * total
        )
    assert sum(one.value for one in result.contributions) == pytest.approx(total, rel=1e-9)


def test_plain_sampling_agrees_and_is_far_noisier():
    obligors = BOOKS["one factor"][0]
    aimed, plain = (
        credit(obligors, [0.999], [40]),
        credit(obligors, [0.999], [40], variance_reduction=[]),
    )
    assert (plain.method.sampler, plain.exceedance[0].estimator) == ("pseudo", "plain")
    assert_near(plain.exceedance[0], aimed.exceedance[0], precision=1e-3)
    assert aimed.exceedance[0].std_error < plain.exceedance[0].std_error / 10


def test_a_count_stands_for_as_many_entries():
    apart, together = (
        credit([group(2, 0.01, [0.4])] * 30, [0.99]),
        credit([group(2, 0.01, [0.4], 30)], [0.99]),
    )
    assert_near(apart.expected_shortfall[0], together.expected_shortfall[0], precision=0.05)


def test_decimal_losses_are_atoms():
    result = credit([group(0.1, 0.3)] * 2 + [group(0.7, 0.3)], [0.95], [0.8, 0.9, 0.91])
    assert result.var[0].value == 0.8
    assert_near(result.exceedance[0], 0.3 * (1 - 0.7**2), precision=0.003)
    assert_near(result.exceedance[1], 0.3**3, precision=0.001)
    assert (result.exceedance[2].value, result.warnings) == (0, [])


def test_sure_impossible_and_perfectly_linked_defaults():
    obligors = [group(5, 1), group(100, 0), group(1, 0.001, [1], 10), group(0, 0.5)]
    result = credit(obligors, [0.9995], [5, 6, 15, 16])
    assert result.var[0].value == 15
    for found, truth in zip(result.exceedance, [1, 0.001, 0.001, 0], strict=True):
        assert_near(found, truth, precision=3e-5)
    assert credit([group(0, 0.1)], [0.99]).var[0].value == 0


def test_a_huge_pool_follows_vasicek():
    result = credit([group(1e-8, 0.01, [0.5], 10**8)], [0.999], paths=4096)
    truth = special.ndtr((special.ndtri(0.01) + 0.5 * special.ndtri(0.999)) / 0.75**0.5)
    assert_near(result.var[0], truth, precision=0.005 * truth)


def test_mistakes_and_blind_spots_are_named():
    assert (
        problem_of(credit, [group(1, 0.1, [0.8, 0.8])], [0.9]).errors[0].field
        == "obligors[0].loadings"
    )
    assert "0.2" in problem_of(credit, [group(1, 2)], [0.9]).detail
    assert problem_of(credit, [group(1, 0.1)]).errors[0].field == "levels"
    blind = credit([group(1, 0.01, count=100)], [0.99999], [20], **PLAIN)
    assert set(warnings_of(blind)) == {"no_hits", "interval_unreliable"}


@given(st.integers(1, 10**7), st.floats(1e-6, 1 - 1e-6))
def test_binomial_draws_invert_their_law(trials, chance):
    normals = np.linspace(-5.01, 5, 200)[None]
    drawn = binomial(np.array([float(trials)]), np.full(normals.shape, chance), normals)
    assert np.array_equal(drawn, stats.binom.ppf(special.ndtr(normals), trials, chance))


@pytest.mark.parametrize(
    "root", [[[1, 0], [0.6, 0.8]], [[0.3, 0], [-0.4, 0.3]], [[1, 0], [1, 0]]], ids=str
)
def test_factors_with_a_covariance_give_the_exact_tail(root):
    root = np.array(root, float)
    obligors = [group(1, 0.02, [0.5], 20), group(2, 0.01, [0.2, 0.3 / root[1, 0]], 10)]
    independent = [
        entry | {"loadings": np.array(entry["loadings"]) @ root[: len(entry["loadings"])]}
        for entry in obligors
    ]
    request = {"obligors": obligors, "factor_covariance": (root @ root.T).tolist()}
    result = greeksmith.credit(
        request | {"levels": [], "thresholds": [20], "method": {"paths": 2**14}}
    )
    truth = exact_masses(independent)[20:].sum()
    assert truth < 1e-3
    assert_near(result.exceedance[0], truth, precision=0.03 * truth)


@pytest.mark.parametrize(
    ("covariance", "field"),
    [
        ([[1, 0.5], [0.5]], "factor_covariance"),
        ([[1, 0.5], [0.4, 1]], "factor_covariance"),
        ([[1e-12, 2e-12], [2e-12, 1e-12]], "factor_covariance"),
        ([[-1, 0], [0, 1]], "factor_covariance"),
        ([[1]], "obligors[0].loadings"),
        ([[1, 0.9], [0.9, 1]], "obligors[0].loadings"),
    ],
)
def test_a_covariance_that_cannot_be_is_refused(covariance, field):
    request = {"obligors": [group(1, 0.02, [0.6, 0.6])], "factor_covariance": covariance}
    assert problem_of(greeksmith.credit, request | {"levels": [0.9]}).errors[0].field == field
