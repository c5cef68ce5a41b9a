"""Which way time runs in a trace, for a strip with no label or pulse to show which way is up."""

import cv2
import numpy as np

from gateway.printout.scan.tracing.tracks import Track

# In pixel columns from the QRS complex, at 25 mm/s: 200 a second.
_REFRACTORY = 50
_T_WAVE = np.arange(24, 76)


def forwardness(tracks: list[Track]) -> float:
    """From -1 to 1. The T wave after a QRS complex is mostly larger than the P wave before it."""
    before = after = 0.0
    for track in tracks:
        height = track.height[track.inked]
        speed = cv2.GaussianBlur(np.abs(np.gradient(height))[None], (0, 0), 4)[0]
        highest = cv2.dilate(speed[None], np.ones((1, 2 * _REFRACTORY + 1)))[0]
        beats = np.flatnonzero((speed == highest) & (speed > 0.5 * np.percentile(highest, 75)))
        beats = beats[(beats > _T_WAVE[-1]) & (beats < len(height) - _T_WAVE[-1])]
        before += float(height[beats[:, None] - _T_WAVE].var(axis=1).sum())
        after += float(height[beats[:, None] + _T_WAVE].var(axis=1).sum())
    return (after - before) / (after + before + 1)
