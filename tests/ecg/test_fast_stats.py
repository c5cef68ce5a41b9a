import numpy as np
import pytest

from gateway.ecg import fast_stats


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_results_are_those_of_numpy(count):
    values = np.random.default_rng(count).normal(size=count).round(1)
    assert fast_stats.mean(values) == values.mean()
    assert fast_stats.extent(values) == np.ptp(values)
    assert fast_stats.differences(values).tolist() == np.diff(values).tolist()
    assert fast_stats.distinct(values).tolist() == np.unique(values).tolist()
    for share in (0, 0.25, 0.75, 1):
        assert fast_stats.quantile(values, share) == pytest.approx(np.quantile(values, share))


def test_gaps_and_empty_rows():
    gappy = np.array([1.0, np.nan, -2.0])
    assert np.isnan(fast_stats.extent(gappy))
    assert fast_stats.without_nan(gappy).tolist() == [1, 0, -2]
    assert not len(fast_stats.distinct(np.empty(0)))
