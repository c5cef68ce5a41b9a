"""The course of rows that leave their level: a loose electrode can drift a lead across its neighbours.

The page is seen in coarse blocks, and scores are in blocks: a row that has ink to itself gains 1.
"""

import cv2
import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.runtime import Integers
from gateway.printout.scan.tracing.runs import Runs

_BLOCK, _BIN = 32, 4
"""Pixels across and down."""
_WIDTH = 2.5
"""Of the band around a baseline, in bins."""
_MOVES = np.arange(-10, 11)
_MOVE_COSTS = (_MOVES / 9) ** 2
_JUMP = 1.6
_PULL, _MOST_PULL = 0.12, 0.25
"""For each row spacing between a baseline and its level."""
_NEW_ROW = 0.38
"""Of the best row's score, from which a row is added. Chosen by judgement."""
_SWEEPS = 2
_SHORTEST_DRIFT = 7
_LEEWAY = 0.2
"""In row spacings: a baseline this near its level is the level."""


def drifting_baselines(runs: Runs, height: int, levels: Floats, spacing: float) -> Floats:
    """By row and column, from the top down. A row that never holds a level is added."""
    density = _density(runs, height)
    bins = np.arange(density.shape[1])
    pulls = [np.minimum(_PULL * np.abs(bins * _BIN - level) / spacing, _MOST_PULL) for level in levels]
    baselines = [np.full(len(density), int(level / _BIN)) for level in levels]

    def claim(baseline: Integers) -> Floats:
        return np.asarray(np.exp(-0.5 * ((bins - baseline[:, None]) / (1.3 * _WIDTH)) ** 2), np.float64)

    claims = [claim(baseline) for baseline in baselines]
    for _ in range(_SWEEPS):
        free, most = density - sum(claims), 0.0
        for row, pull in enumerate(pulls):
            free += claims[row]
            baselines[row], score = _best_baseline(free.clip(0, 1) - pull)
            claims[row], most = claim(baselines[row]), max(most, score)
            free -= claims[row]
        baseline, score = _best_baseline(free.clip(0, 1))
        if score > _NEW_ROW * most:
            baselines, claims, pulls = [*baselines, baseline], [*claims, claim(baseline)], [*pulls, 0 * bins]
    return np.array(
        sorted((_by_column(baseline, runs.width, spacing) for baseline in baselines), key=np.median)
    )


def _density(runs: Runs, height: int) -> Floats:
    """By block and bin: how many traces run near."""
    density = np.zeros((-(-runs.width // _BLOCK), height // _BIN + 1))
    np.add.at(density, (runs.column // _BLOCK, (runs.centre / _BIN).astype(int)), runs.mass / _BLOCK)
    near = np.exp(-0.5 * (np.arange(-8, 9) / _WIDTH) ** 2)
    return np.asarray(cv2.filter2D(density, -1, near[None], borderType=cv2.BORDER_CONSTANT), np.float64)


def _best_baseline(gains: Floats) -> tuple[Integers, float]:
    bins = np.arange(gains.shape[1])
    sources = (bins + _MOVES[:, None]).clip(0, bins[-1])
    came_from = np.zeros(gains.shape, np.intp)
    total = gains[0]
    for block in range(1, len(gains)):
        moves = total[sources] - _MOVE_COSTS[:, None]
        moved, jumped = moves.max(axis=0), total.max() - _JUMP
        came_from[block] = np.where(moved > jumped, sources[moves.argmax(axis=0), bins], total.argmax())
        total = np.maximum(moved, jumped) + gains[block]
    baseline = np.full(len(gains), total.argmax())
    for block in range(len(gains) - 1, 0, -1):
        baseline[block - 1] = came_from[block, baseline[block]]
    return baseline, float(total.max())


def _by_column(baseline: Integers, width: int, spacing: float) -> Floats:
    heights = (baseline + 0.5) * _BIN
    level = np.median(heights)
    away = np.abs(heights - level) > _LEEWAY * spacing
    for first, stop in spans(away):
        # A short way far off is handwriting or the paper's edge, not a drift.
        away[first:stop] = stop - first > _SHORTEST_DRIFT
    heights = np.where(away, heights, level)
    return np.asarray(
        np.interp(np.arange(width), (np.arange(len(baseline)) + 0.5) * _BLOCK, heights), np.float64
    )
