"""Reads a page's lines into words that say how sure they are. No print is left without a word."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import cv2
import numpy as np
from numpy.typing import NDArray

from gateway.ecg.trace import spans
from gateway.printout.header.phrases import SURE_OCR
from gateway.printout.page import Word
from gateway.printout.scan.runtime import Flags, Integers
from gateway.printout.scan.text.boxes import Box
from gateway.printout.scan.text.lettering import Lettering
from gateway.printout.scan.text.numerals import ink_confirms
from gateway.printout.scan.text.ocr import Letter, read_line

ILLEGIBLE = "\ufffd"
"""The text of a word that is there but was not read."""

# No script fits these limits: they were chosen by judgement, and `benchmarks.scan_text` measures the result.
_DOUBTED = 0.5
"""The highest confidence of a word that the ink or a second reading contradicts."""
_LEGIBLE = 0.6
"""The mean confidence of a word's letters, under which it is not even a guess."""
_MOST_TEXT, _MOST_REREAD = 560, 150
"""In text heights, of about two letters each. They bound the time that a page takes."""
_STRETCH = 1.3
"""A second reading sees the word this much wider, so that the recogniser's steps fall elsewhere."""
_LETTER_REACH = 0.9
"""In text heights: ink further than this from every letter that was read is text that was not."""
_NARROWEST_SPACE = 0.3
"""In text heights. The digits of one number stand up to 0.25 apart in most fonts."""
_SUREST_SPACE = 0.7
"""In text heights. A typewriter leaves up to 0.6 beside a full stop."""
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−－", "-"))


@dataclass(frozen=True)
class _Guess:
    text: str
    box: Box
    confidence: float


def read_text(page: Lettering, lines: Sequence[Box], first_below: float) -> list[Word]:
    """Lines from `first_below` down come first, since the scale stands there; then the rest from the top."""
    guesses, length = [], 0.0
    slashes: dict[_Guess, _Guess] = {}
    for line in sorted(lines, key=lambda box: (box.top < first_below, box.top)):
        length += line.length + 1
        own = _read(page, line) if length <= _MOST_TEXT else [_Guess(ILLEGIBLE, line, 0.0)]
        guesses += own
        slashes |= _slashes_in_context(own)
    # Measurements stand in the header, and come before the words that a second reading may save.
    again = [guess for guess in guesses if _needs_second_reading(guess)]
    confidences, length = {}, 0.0
    for guess in sorted(again, key=lambda one: (one.box.top >= first_below, not _has_digit(one.text))):
        reread = slashes.get(guess, guess)
        length += reread.box.length + 1
        confidences[guess] = (
            _reread(page, reread) if length <= _MOST_REREAD else min(guess.confidence, _DOUBTED)
        )
    return [Word(one.text, *one.box.millimetres, confidences.get(one, one.confidence)) for one in guesses]


def _slashes_in_context(line: list[_Guess]) -> dict[_Guess, _Guess]:
    """A slash between two numbers is read again with them. Alone it looks like a 1 or an I."""
    return {
        slash: _Guess(
            before.text + slash.text + after.text,
            replace(before.box, right=after.box.right),
            slash.confidence,
        )
        for before, slash, after in zip(line, line[1:], line[2:], strict=False)
        if slash.text == "/" and _has_digit(before.text) and _has_digit(after.text)
    }


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _lacks_context(text: str) -> bool:
    """A wrong number or a wrong single letter does not look wrong, so it needs two sure readings."""
    return _has_digit(text) or len(text) == 1


def _needs_second_reading(guess: _Guess) -> bool:
    return guess.confidence > _DOUBTED and (guess.confidence < SURE_OCR or _lacks_context(guess.text))


def _read(page: Lettering, line: Box) -> list[_Guess]:
    crop = page.crops(line)[0]
    reading, across = read_line(crop), line.margins[0]
    origin, width = line.left - across, line.right - line.left + 2 * across
    letters = [
        replace(letter, char=letter.char.translate(_DASHES), place=origin + letter.place * width)
        for letter in reading.letters()
    ]
    inked = _inked_rows(page, line)
    words = _words(_spaced(letters, inked, line))
    if not words:
        return [_Guess(ILLEGIBLE, line, 0.0)]
    borders = [line.left, *(_border(inked, line, *pair) for pair in pairwise(words)), line.right]
    guesses: list[_Guess] = []
    for word, (start, end) in zip(words, pairwise(borders), strict=True):
        text, box = "".join(letter.char for letter in word), _around(word, inked, line, start, end)
        if np.mean([letter.confidence for letter in word]) <= _LEGIBLE:
            guesses.append(_Guess(ILLEGIBLE, box, 0.0))
            continue
        first, last = origin if word is words[0] else start, origin + width if word is words[-1] else end
        confidence = reading.certainty((first - origin) / width, (last - origin) / width)
        if _has_digit(text) and not ink_confirms(page, box, text, guesses[-1].box.right if guesses else 0):
            confidence = min(confidence, _DOUBTED)
        guesses.append(_Guess(text, box, confidence))
    return [*_without_split_numbers(guesses), *_unread(inked, line, letters)]


def _spaced(letters: list[Letter], inked: Flags, line: Box) -> list[Letter]:
    """With a space in each wide gap. The recogniser can run two numbers together."""
    gaps = _gaps(inked) + line.left
    wide = gaps[np.diff(gaps)[:, 0] > _SUREST_SPACE * line.height].mean(axis=1).tolist()
    return sorted([*letters, *(Letter(" ", place, 1.0) for place in wide)], key=lambda letter: letter.place)


def _words(letters: list[Letter]) -> list[list[Letter]]:
    """A dash that stands nearer to the number after it than to the word before it is that number's sign."""
    words: list[list[Letter]] = []
    for is_space, group in groupby(letters, key=lambda letter: letter.char.isspace()):
        if is_space:
            continue
        word = list(group)
        if words and word[0].char.isdigit() and [letter.char for letter in words[-1]] == ["-"]:
            dash = words[-1][0].place
            if len(words) == 1 or dash - words[-2][-1].place > 1.3 * (word[0].place - dash):
                word = words.pop() + word
        words.append(word)
    return words


def _inked_rows(page: Lettering, line: Box) -> Flags:
    threshold = min(max(0.3, 1.3 * page.clutter(line)), 0.6)
    return page.marks[line.area] > threshold * page.level(line)


def _gaps(inked: Flags) -> Integers:
    return spans(inked.sum(axis=0) == 0)


def _border(inked: Flags, line: Box, before: list[Letter], after: list[Letter]) -> int:
    """The middle of the widest gap between two words."""
    first, last = (min(max(round(letter.place), line.left), line.right) for letter in (before[-1], after[0]))
    gaps = _gaps(inked[:, first - line.left : last - line.left])
    return first + int(gaps[np.diff(gaps).argmax()].mean()) if len(gaps) else (first + last) // 2


def _around(word: list[Letter], inked: Flags, line: Box, start: int, end: int) -> Box:
    """The ink of a word that lies between two borders."""
    reach = _LETTER_REACH * line.height
    start = min(max(start, round(word[0].place - reach)), line.right - 1)
    end = max(start + 1, min(end, round(word[-1].place + reach)))
    columns = np.flatnonzero(inked[:, start - line.left : end - line.left].any(axis=0))
    if not len(columns):
        return replace(line, left=start, right=end)
    return replace(line, left=start + int(columns[0]), right=start + int(columns[-1]) + 1)


def _without_split_numbers(guesses: list[_Guess]) -> list[_Guess]:
    """Two numbers with no room for a space between them may be one."""
    split = {
        guess
        for one, other in pairwise(guesses)
        if re.fullmatch(r"[\d-] \d", f"{one.text[-1]} {other.text[0]}")
        and one.box.gap_to(other.box) < _NARROWEST_SPACE * one.box.height
        for guess in (one, other)
    }
    return [
        replace(one, confidence=min(one.confidence, _DOUBTED)) if one in split else one for one in guesses
    ]


def _unread(inked: Flags, line: Box, letters: list[Letter]) -> Iterator[_Guess]:
    """Stretches of the line that have ink of a letter's height, and no letter."""
    places = np.array([letter.place for letter in letters if not letter.char.isspace()]) - line.left
    distance = np.abs(np.arange(inked.shape[1])[:, None] - places).min(axis=1)
    tall = inked.sum(axis=0) > 0.3 * line.height
    for first, stop in spans(distance > _LETTER_REACH * line.height).tolist():
        if tall[first:stop].sum() > 1:
            yield _Guess(ILLEGIBLE, replace(line, left=line.left + first, right=line.left + stop), 0.0)


def _reread(page: Lettering, guess: _Guess) -> float:
    """The word's confidence after it has been read again: alone, wider, and from the other view."""
    reading = read_line(_stretched(page.crops(guess.box)[1]))
    text = reading.text.translate(_DASHES)
    if "".join(text.split()).casefold() != guess.text.casefold():
        return _DOUBTED
    second = reading.certainty(0, 1)
    return min(guess.confidence, second) if _lacks_context(guess.text) else max(guess.confidence, second)


def _stretched(crop: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return np.asarray(cv2.resize(crop, None, fx=_STRETCH, fy=1, interpolation=cv2.INTER_CUBIC), np.uint8)
