"""Whether the ink confirms a number as it was read. The recogniser is sure of "74" where "-74" stands."""

import re
from dataclasses import dataclass

import numpy as np

from gateway.ecg.trace import Floats, spans
from gateway.printout.scan.runtime import Map
from gateway.printout.scan.text.boxes import Box
from gateway.printout.scan.text.lettering import Lettering

# No script fits these limits: they were chosen by judgement, and `benchmarks.scan_text` measures the result.
_SIGN_REACH = 1.1
"""In text heights: how far before its first digit a minus sign may begin."""
_DASH_ROWS = (0.3, 0.8)
"""The part of a line's height, from its top, in which dashes lie."""
_SHORTEST_DASH = 0.16
"""In text heights. The hyphen of a narrow font measures 0.25, less what touches its neighbours."""
_LONG_DASH = 0.35
"""In text heights. The free part of the bar of a 4 measures up to 0.3."""
_FAINTEST_DASH = 0.18
"""Of the digits' darkness. At 100 dpi a blurred hyphen keeps about a third."""
_SLASH_ALONE = 0.2
"""Of the ink in the fullest row. A slash reaches beyond the digits, into rows with less."""
_SLASH_AS_ONE = re.compile(r"(?=.*/)[-\d/]*\d1-\d[-\d/]*°?")
"""Blurred, the slash before a minus sign reads as 1: 57/-76/43 as 571-76/43."""
_HIDING_RULE = 0.6
"""Of the digits' darkness. A grid line as dark as this can hide a minus sign."""
_WIDEST_GAP = 0.48
"""In text heights, between the digits of one number. A typewriter's 11 has 0.35."""


@dataclass(frozen=True)
class _Dash:
    first: int
    """Its first column."""
    is_distinct: bool
    """It is long, or stands apart from what follows."""


def ink_confirms(page: Lettering, word: Box, text: str, free_from: int) -> bool:
    """`word` is around the word's ink. Before the column `free_from` lies the word before it."""
    if _SLASH_AS_ONE.fullmatch(text):
        return False
    start = max(0, free_from, word.left - round(_SIGN_REACH * word.height))
    rows, level = word.area[0], page.level(word)
    marks = page.marks[rows, start : word.right] / level
    by_row = (marks[:, word.left - start :] > 0.5).sum(axis=1)
    inked = np.flatnonzero(by_row > (_SLASH_ALONE * by_row.max() if "/" in text else 0))
    if len(inked) < 2:
        return False
    # The line's box may include the tails of letters, so the digits' own height is the measure.
    own = np.s_[inked[0] : inked[-1] + 1]
    marks, threshold = marks[own], max(_FAINTEST_DASH, min(1.3 * page.clutter(word), 0.5))
    if not _has_its_dashes(text, _dashes(marks, threshold), word.left - start):
        return False
    if re.fullmatch(r"\d{1,3}", text):
        ruled = (page.darkness[rows, start : word.left] - page.marks[rows, start : word.left])[own] / level
        if ruled.size and _middle(ruled).mean(axis=1).max() > _HIDING_RULE:
            return False
    gaps = np.diff(np.flatnonzero((marks[:, word.left - start :] > 0.4).any(axis=0))) - 1
    return not (text.isdigit() and gaps.max(initial=0) > _WIDEST_GAP * len(marks))


def _has_its_dashes(text: str, dashes: list[_Dash], left: int) -> bool:
    """`left` is the column at which the word begins."""
    if text.startswith("-") and not any(dash.first <= left + 2 for dash in dashes):
        return False
    # The bar of a 4 with a hairline diagonal looks like a short dash that touches the next digit.
    certain = [dash for dash in dashes if dash.is_distinct or "4" not in text]
    if text[0].isdigit() and any(dash.first <= left + 1 for dash in certain):
        return False
    return not re.fullmatch(r"[-\d/.,:°]+", text) or len(certain) <= text.count("-")


def _middle(rows: Map) -> Map:
    return rows[int(_DASH_ROWS[0] * len(rows)) : round(_DASH_ROWS[1] * len(rows))]


def _dashes(marks: Map, threshold: float) -> list[_Dash]:
    """The stretches whose only ink is a thin level stroke near the middle."""
    height = len(marks)
    peak = marks.max(axis=0)
    inked = marks > np.maximum(0.35 * peak, threshold)
    thickness = height - inked[::-1].argmax(axis=0) - inked.argmax(axis=0)
    mass = (marks * inked).sum(axis=0)
    middle = (np.arange(height) + 0.5) @ (marks * inked) / np.maximum(mass, 1e-6)
    thin = (peak > threshold) & (thickness <= 0.3 * height + 1)
    thin &= (middle >= _DASH_ROWS[0] * height) & (middle < _DASH_ROWS[1] * height)
    return [
        _Dash(first, stop - first >= _LONG_DASH * height or _dips(mass[first : stop + 1]))
        for first, stop in spans(thin).tolist()
        if stop - first >= max(3, _SHORTEST_DASH * height) and _is_even(mass[first:stop], middle[first:stop])
    ]


def _dips(mass: Map) -> bool:
    """Whether the ink thins out again before the next digit."""
    return bool((mass < 0.7 * np.maximum.accumulate(mass)).any())


def _is_even(mass: Map, middle: Floats) -> bool:
    """A slash rises, the corner of a 4 widens, and the end of its bar tapers. A dash does none of these."""
    for first in range(len(mass) - 2):
        three = np.s_[first : first + 3]
        is_level = np.ptp(middle[three]) < 0.7
        is_widening = mass[first + 2] > 1.15 * mass[first] and mass[first + 2] > mass[first + 1]
        is_tapering = first == 0 and mass[0] > 1.15 * mass[1]
        if is_level and not is_widening and not is_tapering and mass[three].min() > 0.5 * mass[three].max():
            return True
    return False
