import pymupdf
import pytest

from gateway.convert import read
from gateway.printout.scan.text.ocr import _has_more_strokes
from tests.support.needs import corpus


def test_strokes_of_a_numeral_in_brackets_are_not_run_together():
    """The strip is labelled "Rhythm[II]", in a narrow font."""
    with pymupdf.open(corpus("pdf/dotted_grid_3x4+1.pdf")) as pdf:
        reading = read(pdf[0].get_pixmap(dpi=200).tobytes("png"))
    assert reading.verdict == "pass", reading.reasons
    assert reading.ecg.longest("II").seconds > 9


@pytest.mark.parametrize(
    ("first", "wide", "is_taken"),
    [
        ("Rhythm[I]", "Rhythm[II]", True),
        ("Q waves in II, II", "Q waves in II,III", True),
        ("Lead II", "Lead I", False),
        ("Lead II", "Lead II", False),
        ("Rhythm[I]", "RhythmIII", False),
        ("Lead I 25 mm/s", "Lead II 26 mm/s", False),
    ],
)
def test_wide_reading_counts_only_if_it_adds_strokes_and_changes_nothing_else(first, wide, is_taken):
    assert _has_more_strokes(wide, first) == is_taken
