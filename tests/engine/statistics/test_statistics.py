import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import measure
from benchmarks.coverage_cases import CASES
from greeksmith_engine.statistics.batches import Batches
from greeksmith_engine.statistics.controls import regressed
from greeksmith_engine.statistics.intervals import intervals


def test_errors_stay_accurate_when_the_mean_dwarfs_the_spread():
    noise = np.random.default_rng(0).normal(size=(40, 8, 64))
    found = []
    for mean in (0, 1e9):
        batches = Batches(1, 1024)
        for block in mean + noise:
            batches.add(block.sum(0)[None], 8)
        found.append(intervals(*batches.means(), 0.95))
    assert found[1].std_errors == pytest.approx(found[0].std_errors, rel=1e-5)
    assert found[0].std_errors == pytest.approx(noise.size**-0.5, rel=0.08)
    assert found[1].values - 1e9 == pytest.approx(noise.mean(), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_symmetric_sample_gets_students_interval(scale):
    sample = np.array([-3.0, -1, 0, 1, 3]) + 7
    found = intervals(scale * sample[None], np.full(5, 0.2), 0.9)
    assert found.half_widths / scale == pytest.approx(stats.t(4).ppf(0.95) * stats.sem(sample))


def test_each_batch_is_corrected_by_a_fit_to_the_others():
    random = np.random.default_rng(2)
    control = random.normal(size=12)
    figure = 5 + 2 * control + random.normal(size=12)
    slopes = [np.polyfit(np.delete(control, b), np.delete(figure, b), 1)[0] for b in range(12)]
    found = regressed(figure, control[None], np.full(12, 1 / 12))
    np.testing.assert_allclose(found, figure - slopes * control)


@pytest.mark.parametrize(
    "name", ["auto: Asian, 256 paths", "pseudo: pathwise", "pseudo: tolerance", "stratified"]
)
def test_intervals_hold_the_truth(name):
    found = measure(CASES[name], range(400))
    assert found.warned == 0
    assert all(0.91 <= rate <= 0.99 for rate in found.rates.values()), found
