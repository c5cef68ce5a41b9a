"""Which words on a page name a lead."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.ecg.leads import canonical_lead
from gateway.printout.page import Word

_LEAD_WORDS = r"lead|ableitung|abl|d[ée]rivation|derivaci[óo]n|derivazione|导联|導聯"
_RHYTHM_WORDS = r"rhythm\w*|rythme|ritmo|strip|long|节律"
_TRIMMINGS = re.compile(rf"{_LEAD_WORDS}|{_RHYTHM_WORDS}|[\s()\[\]:,;.*]", re.IGNORECASE)
_COMPANION = re.compile(r"(?:[-–−x×½¼\d/]|mm|mv|µv|sec|hz|s)*", re.IGNORECASE)
"""What may stand beside a label, trimmings aside, without making it part of a sentence."""
_PLAIN_NUMBER = re.compile(r"[-0-9.,:/]+")
_FACTOR = re.compile(r"[x×*](?:0?[.,]\d|[24])|[½¼]|1/[24]|[.,]5[x×]|\b2[x×]", re.IGNORECASE)
_NAMED = re.compile(rf"(?:{_LEAD_WORDS})[\s.:]*(I{{1,3}}|aV[RLF]|V\d)\b|\b(I{{1,3}})\s*导联", re.IGNORECASE)
_WRIST_AND_FINGER_DEVICES = re.compile(
    r"kardia|alivecor|apple\s*watch|watchos|fitbit|withings|scanwatch|galaxy\s*watch|samsung\s*health"
    r"|pixel\s*watch|garmin",
    re.IGNORECASE,
)
"""These record lead I, from one arm to the other, and do not always say so."""
_SINGLE_LETTER_SETS = ({"X", "Y", "Z"}, {"D", "A", "J"})
_MINUS_SIGNS = frozenset("-‐‑‒–−")
_START = re.compile(r"from (\d{1,5}(?:\.\d+)?) ?s\b")

# Thresholds with no origin of their own were chosen by judgement, and are tested on generated pages.
_START_REACH_MM = 25.0
_LONGEST_LABEL_CHARACTERS = 24
_WORD_GAP = 0.8
"""In text heights: words closer than this belong to one phrase."""


@dataclass(frozen=True)
class Label:
    lead: str
    x: float
    """Of its left end."""
    y: float
    """Of its middle."""
    confidence: float | None = None
    rescaled: bool = False
    """A factor such as "x0.5" stands beside it."""
    start: float | None = None
    """The second of the recording at which its trace begins, where that is printed after it."""


def find_labels(words: Sequence[Word]) -> list[Label]:
    """Lead names that stand alone. "T wave inversion in V1" labels nothing."""
    labels = []
    for word in words:
        lead = (
            _lead_of(word.text, word.confidence is not None)
            if len(word.text) <= _LONGEST_LABEL_CHARACTERS
            else None
        )
        if lead is None:
            continue
        y = (word.top + word.bottom) / 2
        level = [other for other in words if other.top < y < other.bottom]
        start = _stated_start(word, level)
        beside = [other for other in level if _adjoins(word, other)] if start is None else []
        if not all(_COMPANION.fullmatch(_TRIMMINGS.sub("", other.text)) for other in beside):
            continue
        if lead == "aVR" and any(other.text in _MINUS_SIGNS and other.left < word.left for other in beside):
            lead = "-aVR"
        left = min([word.left] + [other.left for other in beside])
        rescaled = bool(_FACTOR.search("".join(other.text for other in beside)))
        labels.append(Label(lead, left, y, word.confidence, rescaled, start))
    found = {label.lead for label in labels}
    stray = {lead for letters in _SINGLE_LETTER_SETS if not letters <= found for lead in letters}
    return [label for label in labels if label.lead not in stray]


def lead_named_in(text: str) -> str | None:
    """The one lead that the running text of a single-lead report names or implies."""
    text = unicodedata.normalize("NFKC", text)
    named = {canonical_lead(one or other) for one, other in _NAMED.findall(text)}
    if len(named) == 1:
        return named.pop()
    return "I" if names_a_wearable(text) else None


def names_a_wearable(text: str) -> bool:
    return bool(_WRIST_AND_FINGER_DEVICES.search(text))


def _stated_start(label: Word, level: Sequence[Word]) -> float | None:
    after = sorted((word.left, word.text) for word in level if 0 < word.left - label.right < _START_REACH_MM)
    found = _START.match(" ".join(text for _, text in after))
    return float(found[1]) if found else None


def _lead_of(word: str, from_ocr: bool) -> str | None:
    if not from_ocr and _PLAIN_NUMBER.fullmatch(word):
        return None
    text = _TRIMMINGS.sub("", word)
    if not 0 < len(text) <= len("-aVR"):
        return None
    lead = canonical_lead(text)
    if lead is None and from_ocr:
        strokes = re.fullmatch(r"[Il1|]{1,3}", text)
        lead = "I" * len(text) if strokes else canonical_lead(re.sub(r"(?<=^[Vv])[Il|]$", "1", text))
    return lead


def _adjoins(word: Word, other: Word) -> bool:
    gap = max(other.left - word.right, word.left - other.right)
    height = min(word.bottom - word.top, other.bottom - other.top)
    return other is not word and -height / 2 < gap < _WORD_GAP * height
