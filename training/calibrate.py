"""Fits the constants of the scan reader's confidence to the errors measured on the tuning pictures.

python -m training.calibrate [--variants N...] [--cache DIR]
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from gateway.ecg.errors import RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.printout.scan.quality import confidence
from gateway.printout.scan.quality.error_features import ERROR_FEATURES
from gateway.printout.scan.reader import analyse_pages, assemble_analysed
from simulation.cases import KINDS, Case, cases
from simulation.real_pictures import real_cases
from simulation.scoring import powers

_BOUNDS = {"missed": (0.05, 2), "off_ink": (0.02, 0.5), "unexplained": (0.005, 0.02), "gap": (0.1, 2)}
"""Real pictures show these error features otherwise than simulated ones do: more often, or with less harm."""
_USUAL_BOUNDS = (0.005, 2)
_UNDERESTIMATE = 2.0
"""An error that is larger than expected weighs this much more than one that is smaller."""


def measure(case: Case) -> Iterator[np.ndarray]:
    """For each lead: its power, its true error and its features. Other checks' faults are left to them."""
    try:
        analyses = [page for page in analyse_pages(SourceFile(case.data), ReadOptions()) if page]
        assembly = assemble_analysed(analyses, ReadOptions())
    except RefusedError:
        return
    if not all(check.passed for check in assembly.checks) or any(page.scale.doubt for page in analyses):
        return
    for trace, own in zip(assembly.ecg.traces, confidence.estimate_errors(assembly, analyses), strict=True):
        if trace is assembly.ecg.longest(trace.lead) and trace.lead in case.truth:
            truth = case.truth[trace.lead]
            yield np.array([own.power, powers(truth, trace)[1] / np.isfinite(truth).sum(), *own.features])


def measure_all(pictures: Iterable[Case]) -> np.ndarray:
    return np.array([lead for case in pictures for lead in measure(case)])


def fit(leads: np.ndarray) -> None:
    power, error, features = leads[:, 0], leads[:, 1], leads[:, 2:]

    def misfit(logs: np.ndarray) -> float:
        excess = np.log(error / (features @ np.exp(logs)))
        return float((np.where(excess > 0, _UNDERESTIMATE, 1) * excess**2).mean())

    names = (*ERROR_FEATURES, "disagreement")
    bounds = np.log([_BOUNDS.get(name, _USUAL_BOUNDS) for name in names])
    weights = np.exp(minimize(misfit, bounds.mean(axis=1), bounds=bounds).x)
    expected, measured = (10 * np.log10(power / own) for own in (features @ weights, error))
    usable = np.where(measured > confidence.USABLE_DB, 1, -1)
    middle, width = minimize(lambda p: np.logaddexp(0, -usable * (expected - p[0]) / p[1]).mean(), (10, 3)).x
    for name, weight in zip(names, weights, strict=True):
        print(f"{name:14}{weight:.3g}")
    print(f"MIDDLE_DB, WIDTH_DB = {middle:.1f}, {width:.1f}")


def report(name: str, leads: np.ndarray) -> None:
    """How well the constants in use predict the measured errors."""
    estimates = [confidence.Estimate(lead[0], lead[2:]) for lead in leads]
    usable = 10 * np.log10(leads[:, 0] / leads[:, 1]) > confidence.USABLE_DB
    chance = np.array([own.confidence for own in estimates])
    print(f"With the constants in use, {name}:")
    for low, high in ((0, 0.5), (0.5, 0.8), (0.8, 0.95), (0.95, 1)):
        own = (chance > low) & (chance <= high)
        print(f"confidence {low} to {high}: {own.sum()} leads, {usable[own].sum()} usable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--variants", type=int, nargs="+", default=[0])
    parser.add_argument("--cache", type=Path)
    args = parser.parse_args()
    simulated = measure_all(cases("tuning", list(KINDS), args.variants, args.cache))
    real = measure_all(real_cases("tuning"))
    fit(np.vstack([simulated, real]))
    report("simulated", simulated)
    report("real", real)
    report("real and set aside", measure_all(real_cases("aside")))


if __name__ == "__main__":
    main()
