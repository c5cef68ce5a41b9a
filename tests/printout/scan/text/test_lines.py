"""OCR says how sure it is, and leaves no print without a word."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pymupdf
import pytest

from benchmarks.scan_text import KINDS, header, outcomes, read_header
from gateway.ecg.units import MM_PER_INCH
from gateway.printout.header.phrases import SURE_OCR
from gateway.printout.scan.text import lines
from gateway.printout.scan.text.boxes import find_boxes
from gateway.printout.scan.text.lettering import find_lettering, find_lines
from gateway.printout.scan.text.lines import ILLEGIBLE, read_text
from gateway.printout.scan.text.ocr import Line
from gateway.printout.scan.tracing.ink import PX_PER_MM, find_ink


def printed(*lines, font="tiro", colour=(0, 0, 0), step=14):
    page = pymupdf.open().new_page(width=300, height=80)
    for row, line in enumerate(lines):
        page.insert_text((20, 25 + step * row), line, fontname=font, fontsize=10, color=colour)
    drawn = page.get_pixmap(matrix=pymupdf.Matrix(*[PX_PER_MM * MM_PER_INCH / 72] * 2))
    return np.frombuffer(drawn.samples, np.uint8).reshape(drawn.h, drawn.w, 3).copy()


def sure(words):
    return [word.text for word in words if word.confidence >= SURE_OCR]


def deaf_to(monkeypatch, chars):
    """Makes the recogniser pass over these characters, and be sure of the rest."""
    letters = Line.letters
    monkeypatch.setattr(Line, "letters", lambda line: [one for one in letters(line) if one.char not in chars])


@pytest.mark.parametrize("kind", KINDS)
def test_random_headers_give_most_numbers_and_no_wrong_one(kind):
    tally = Counter()
    for seed in range(3):
        pixels, words = header(np.random.default_rng([seed, len(kind)]), KINDS[kind])
        tally.update((sort, outcome) for sort, outcome, _ in outcomes(words, read_header(pixels)))
    assert (tally["number", "wrong"], tally["number", "lost"], tally["word", "lost"]) == (0, 0, 0)
    assert tally["number", "right"] > 2 * tally["number", "unsure"]
    assert tally["word", "right"] > 10 * (tally["word", "unsure"] + tally["word", "wrong"])


@pytest.mark.parametrize("font", ["tiro", "helv", "cobo"])
def test_a_minus_sign_is_read_and_a_number_that_lost_it_is_not_sure(font, monkeypatch):
    pixels = printed("-74", "44", "10/-31", font=font)
    assert sure(read_header(pixels)) == ["-74", "44", "10/-31"]
    deaf_to(monkeypatch, "-−–")
    assert sure(read_header(pixels)) == ["44"]


def test_axes_whose_slash_may_have_been_read_as_one_are_not_sure():
    assert sure(read_header(printed("571-76/43", "51/-76/43"))) == ["51/-76/43"]


def test_a_word_that_the_recogniser_skips_leaves_a_hole(monkeypatch):
    deaf_to(monkeypatch, "NOT")
    words = sorted(read_header(printed("is NOT seen")), key=lambda word: word.left)
    assert [word.text for word in words] == ["is", ILLEGIBLE, "seen"]
    assert words[1].confidence == 0


def test_a_blotted_word_is_not_sure():
    pixels = printed("Acute anterior infarct")
    (word,) = (word for word in read_header(pixels) if word.text == "anterior")
    top, bottom, left, right = (
        round(PX_PER_MM * at) for at in (word.top, word.bottom, word.left, word.right)
    )
    blot = pixels[top:bottom, left:right]
    blot[np.random.default_rng(0).random(blot.shape[:2]) < 0.7] = 0
    words = read_header(pixels)
    assert sure(words) == ["Acute", "infarct"]
    assert len(words) > 2


@pytest.mark.parametrize("colour", [(0, 0, 0), (1, 0, 0), (0.6, 0.6, 0.6)])
def test_print_that_the_ink_network_misses_is_read(colour):
    pixels = printed("ACUTE INFARCT", colour=colour)
    ink = find_ink(pixels)
    page = find_lettering(pixels, replace(ink, text=np.zeros_like(ink.text)))
    assert not find_boxes(page.ink)
    assert sure(read_text(page, find_lines(page, [], [], []), len(pixels))) == ["ACUTE", "INFARCT"]


def test_lines_that_touch_are_both_read():
    pixels = printed("Atrial fibrillation", "Inferior infarct", step=9)
    pixels[55:95, 100:102] = 0
    page = find_lettering(pixels, find_ink(pixels))
    first, *others = find_boxes(page.ink)
    lines = find_lines(page, [first.joined(others[-1]) if others else first], [], [])
    assert sure(read_text(page, lines, len(pixels)))[1::2] == ["fibrillation", "infarct"]


def test_lines_beyond_the_time_limit_are_holes(monkeypatch):
    monkeypatch.setattr(lines, "_MOST_TEXT", 12)
    *read, hole = read_header(printed("Sinus rhythm", "Acute infarct"))
    assert sure(read) == ["Sinus", "rhythm"]
    assert (hole.text, hole.confidence) == (ILLEGIBLE, 0)
    assert hole.top > read[0].bottom
