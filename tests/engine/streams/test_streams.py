import threading

import numpy as np
import pytest
from scipy import special, stats

from greeksmith_engine.streams.cache import StreamCache
from greeksmith_engine.streams.ordering import Driver, Ordering
from greeksmith_engine.streams.philox import philox
from greeksmith_engine.streams.sobol import MOST_DIMENSIONS, direction_numbers
from greeksmith_engine.streams.source import Stream


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_answers(counter_and_key, expected):
    assert list(philox(*np.array(counter_and_key, np.uint64))) == expected


@pytest.mark.parametrize(("sampler", "replicates"), [("pseudo", 1), ("sobol", 4)])
def test_a_number_depends_on_its_path_and_dimension_alone(sampler, replicates):
    whole = Stream(7, sampler, 9, replicates).normals(0, 256)
    np.testing.assert_equal(Stream(7, sampler, 4, replicates).normals(100, 56), whole[:4, 100:156])
    assert not np.isin(Stream(7 + 2**40, sampler, 9, replicates).normals(0, 256), whole).any()
    assert not np.isin(Stream(7, sampler, 9, replicates, lane=1).normals(0, 256), whole).any()


def test_pseudo_random_numbers_are_independent_normals():
    normals = Stream(3, "pseudo", 5).normals(0, 200_000)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(normals) - np.eye(5)).max() < 0.015


def test_direction_numbers_give_scipys_points():
    # In Gray code order, point 2^(k+1) - 1 is the k-th direction number.
    points = stats.qmc.Sobol(2000, scramble=False).random(2**11)
    np.testing.assert_equal(
        direction_numbers(2000)[:, :11].T / 2**32, points[2 ** np.arange(1, 12) - 1]
    )


def test_each_scramble_is_still_a_net():
    uniforms = special.ndtr(Stream(5, "sobol", 2, 3).normals(0, 3 * 256))
    for x, y in uniforms.reshape(2, 256, 3).transpose(2, 0, 1):
        for columns in (1, 4, 16, 256):
            cells = np.floor(x * columns) * 256 + np.floor(y * 256 / columns)
            assert len(set(cells)) == 256


def test_dimensions_beyond_sobols_are_padded():
    normals = Stream(1, "sobol", MOST_DIMENSIONS + 3, 2).normals(0, 64)
    assert 0.7 < normals[-3:].std() < 1.3


@pytest.mark.parametrize("steps", [1, 7, 450])
@pytest.mark.parametrize("integrated", [False, True])
def test_orderings_are_orthogonal(steps, integrated):
    random = np.random.default_rng(steps)
    drivers = [Driver(random.uniform(0.1, 1, steps), 2), Driver(np.ones(3), brownian=False)]
    direction = random.normal(size=2 * steps + 3)
    ordering = Ordering(drivers, principal=True, direction=direction, integrated=integrated)
    matrix = ordering.for_model(np.eye(ordering.dimensions))
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(ordering.dimensions), atol=1e-12)
    np.testing.assert_allclose(ordering.for_stream(matrix), np.eye(ordering.dimensions), atol=1e-12)
    along = np.abs(direction @ matrix) / np.linalg.norm(direction)
    assert along[0] == pytest.approx(0 if integrated else 1, abs=1e-12)


@pytest.mark.parametrize(("steps", "share"), [(52, 0.8), (512, 0.74)])
def test_the_first_dimension_carries_most_of_a_path(steps, share):
    ordering = Ordering([Driver(np.ones(steps))], principal=True)
    variances = (ordering.for_model(np.eye(steps)).cumsum(0) ** 2).sum(0)
    assert variances[0] / variances.sum() > share - 0.08


def test_the_cache_keeps_to_its_budget_and_drops_the_oldest():
    cache, stream = StreamCache(2000), Stream(0, "pseudo", 1)
    kept = [cache.normals(stream, first, 100)[1] for first in (0, 100, 0, 200, 0, 100)]
    assert kept == [False, False, True, False, True, False]
    assert cache.report().bytes == 1600
    assert not cache.normals(stream, 0, 100)[0].flags.writeable


def test_racing_requests_draw_a_block_once():
    cache, gate, blocks = StreamCache(10**8), threading.Barrier(6), []

    def ask():
        gate.wait()
        blocks.append(cache.normals(Stream(0, "pseudo", 50), 0, 20_000))

    threads = [threading.Thread(target=ask) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(kept for _, kept in blocks) == [False] + [True] * 5
    assert len({id(block) for block, _ in blocks}) == 1
