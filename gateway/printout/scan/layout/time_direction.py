"""Which way time runs in a trace, for a strip with no label or pulse to show which way is up."""

import cv2
import numpy as np

from gateway.printout.scan.tracing.tracks import Track

# In pixel columns from the QRS complex, at 25 mm/s: 200 a second. Chosen by judgement.
_REFRACTORY_PX = 50
_T_WAVE_PX = np.arange(24, 76)
_LEAST_QRS_SLOPE = 0.5
"""Of the row's usual steepest slope."""


def forwardness(tracks: list[Track]) -> float:
    """From -1 to 1. The T wave after a QRS complex is mostly larger than the P wave before it."""
    before = after = 0.0
    for track in tracks:
        height = track.height[track.inked]
        slope = cv2.GaussianBlur(np.abs(np.gradient(height))[None], (0, 0), 4)[0]
        highest = cv2.dilate(slope[None], np.ones((1, 2 * _REFRACTORY_PX + 1)))[0]
        beats = np.flatnonzero((slope == highest) & (slope > _LEAST_QRS_SLOPE * np.percentile(highest, 75)))
        beats = beats[(beats > _T_WAVE_PX[-1]) & (beats < len(height) - _T_WAVE_PX[-1])]
        before += float(height[beats[:, None] - _T_WAVE_PX].var(axis=1).sum())
        after += float(height[beats[:, None] + _T_WAVE_PX].var(axis=1).sum())
    return (after - before) / (after + before + 1)
