"""NumPy's statistics for one short row, where its own functions spend most of their time on the arguments."""

import numpy as np

from gateway.ecg.trace import Floats


def mean(values: Floats) -> float:
    return float(np.add.reduce(values)) / len(values)


def extent(values: Floats) -> float:
    """From the lowest to the highest."""
    return float(values[values.argmax()] - values[values.argmin()])


def quantile(values: Floats, share: float) -> float:
    ranked, place = np.sort(values), share * (len(values) - 1)
    low, high = ranked[int(place)], ranked[min(int(place) + 1, len(values) - 1)]
    return float(low + (high - low) * (place % 1))


def differences(values: Floats) -> Floats:
    return values[1:] - values[:-1]


def distinct(values: Floats) -> Floats:
    """In rising order."""
    ranked = np.sort(values)
    return np.concatenate((ranked[:1], ranked[1:][ranked[1:] != ranked[:-1]]))


def without_nan(values: Floats) -> Floats:
    """Zero stands in for it."""
    return np.where(np.isnan(values), 0.0, values)
