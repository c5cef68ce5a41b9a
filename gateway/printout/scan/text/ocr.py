"""Reads one line of text, with the recogniser that ships in the rapidocr wheel."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import groupby, pairwise
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from gateway.ecg.errors import InstallationError
from gateway.printout.scan.runtime import Map, session

RAPIDOCR_VERSION = "3.10.0"
"""As pinned in `pyproject.toml`."""
_MODEL_NAME = "PP-OCRv6_rec_small.onnx"
_MODEL_SHA256 = "6f327246b50388f3c176ae304bd95767ea6dc0c9ae92153ef8cbe210b3c14884"
"""The limits on a word's confidence were tested with this model, and need not hold for another."""
_FIX = f"run pip install --force-reinstall --no-deps rapidocr=={RAPIDOCR_VERSION}"

_HEIGHT = 48
_PIXELS_PER_STEP = 8
_NARROWING = 0.85
"""Long lines read as well a little condensed, and sooner."""
_WIDEST = 2400
_NEGLIGIBLE = 1e-4
_SHORT_NUMERAL, _WORD = re.compile(r"\bII?\b"), re.compile(r"[^\W\d]{4}")
_STROKES_APART = 2.4
"""At this many times its width, each stroke of a Roman numeral has a step of its own."""


class OcrModelError(InstallationError):
    """The installation lacks the OCR model that the gateway is tested with."""


@dataclass(frozen=True)
class Letter:
    char: str
    place: float
    """Of its middle, as a share of the line's width."""
    confidence: float


@dataclass(frozen=True, eq=False)
class Line:
    probabilities: Map
    """By step along the line and character. Character 0 is "nothing new"."""
    step: float
    """The share of the line's width that one step covers."""

    def letters(self) -> list[Letter]:
        best = self.probabilities.argmax(axis=1)
        new = np.flatnonzero((best != 0) & (np.diff(best, prepend=0) != 0))
        alphabet = _alphabet()
        return [
            Letter(alphabet[best[at]], (at + 0.5) * self.step, float(self.probabilities[at, best[at]]))
            for at in new
        ]

    @property
    def text(self) -> str:
        return "".join(letter.char for letter in self.letters())

    def certainty(self, start: float, end: float) -> float:
        """Of the weakest character between two places, or that none was passed over, whichever is less."""
        best = self.probabilities.argmax(axis=1)
        steps = range(max(0, round(start / self.step)), min(len(best), round(end / self.step)))
        space, weakest = len(_alphabet()) - 1, 1.0
        for char, run in groupby(steps, key=lambda at: int(best[at])):
            own = list(run)
            # It changes nothing at which step a character is given, or whether a space is.
            if char in (0, space):
                probabilities = [
                    self.probabilities[at, list({0, space, *best[max(0, at - 1) : at + 2]})].sum()
                    for at in own
                ]
                weakest = min(weakest, *probabilities)
            else:
                forms = _indices(_alphabet()[char] + _alphabet()[char].swapcase())
                given = self.probabilities[own][:, forms].sum(axis=1)
                missed = float(np.prod(self.probabilities[own, 0]))
                weakest = min(weakest, given.sum() / (1 - self.probabilities[own, 0]).sum(), 1 - missed / 2)
        return float(weakest)

    def may_have(self, spelling: list[str]) -> bool:
        """A quick test: a spelling is no likelier than its least likely character."""
        return all(self.probabilities[:, _indices(chars)].sum() > _NEGLIGIBLE for chars in spelling[::-1])

    def probability_of(self, spelling: list[str]) -> float:
        """That the line says this, where each entry lists the characters that may stand in its place."""
        nothing = self.probabilities[:, _indices(" .,'-_")].sum(axis=1) + self.probabilities[:, 0]
        states = [nothing]
        for chars in spelling:
            states += [self.probabilities[:, _indices(chars)].sum(axis=1), nothing]
        # The forward pass of connectionist temporal classification.
        may_skip = np.zeros(len(states))
        may_skip[3::2] = [one != other for one, other in pairwise(spelling)]
        reached = np.zeros(len(states) + 2)
        reached[2] = 1
        for probabilities in np.array(states).T:
            reached[2:] = (reached[2:] + reached[1:-1] + reached[:-2] * may_skip) * probabilities
        return float(reached[-2:].sum())


def read_line(crop: NDArray[np.uint8]) -> Line:
    """`crop` is grey, with dark text."""
    line = _recognised(crop, _NARROWING if crop.shape[1] > 4 * crop.shape[0] else 1)
    # Among words, the recogniser runs thin strokes together, and is sure of "Rhythm[I]" for "Rhythm[II]".
    if _SHORT_NUMERAL.search(text := line.text) and _WORD.search(text):
        wide = _recognised(crop, _STROKES_APART)
        if _has_more_strokes(wide.text, text):
            return wide
    return line


def _has_more_strokes(text: str, than: str) -> bool:
    """And is otherwise the same."""
    parts = [re.escape(part.replace(" ", "")) for part in _SHORT_NUMERAL.split(than)]
    is_alike = re.fullmatch("I{1,3}".join(parts), text.replace(" ", ""))
    return bool(is_alike) and text.count("I") > than.count("I")


def _recognised(crop: NDArray[np.uint8], stretch: float) -> Line:
    width = int(np.clip(round(crop.shape[1] * _HEIGHT / crop.shape[0] * stretch), _PIXELS_PER_STEP, _WIDEST))
    scaled = cv2.resize(crop, (width, _HEIGHT), interpolation=cv2.INTER_CUBIC).astype(np.float32) / 127.5 - 1
    padded = np.pad(scaled, ((0, 0), (0, max(_HEIGHT - width, -width % _PIXELS_PER_STEP))), mode="edge")
    recogniser = session(_model())
    probabilities = recogniser.run(None, {recogniser.get_inputs()[0].name: np.tile(padded, (1, 3, 1, 1))})[0][
        0
    ]
    return Line(probabilities, _PIXELS_PER_STEP / width)


@cache
def _model() -> Path:
    """Found without importing rapidocr, which would take longer than reading a page's text."""
    package = find_spec("rapidocr")
    if not package or not package.origin:
        raise OcrModelError(f"the OCR model {_MODEL_NAME} is missing, as rapidocr is not installed; {_FIX}")
    model = Path(package.origin).parent / "models" / _MODEL_NAME
    if not model.is_file():
        raise OcrModelError(f"the OCR model {_MODEL_NAME} is missing from the rapidocr package; {_FIX}")
    with model.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != _MODEL_SHA256:
            raise OcrModelError(
                f"the OCR model {_MODEL_NAME} is not the tested file: its SHA-256 differs; {_FIX}"
            )
    return model


@cache
def _alphabet() -> list[str]:
    return ["", *session(_model()).get_modelmeta().custom_metadata_map["character"].splitlines(), " "]


@cache
def _indices(chars: str) -> list[int]:
    return [index for index, char in enumerate(_alphabet()) if char and char in chars]
