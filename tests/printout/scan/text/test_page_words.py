import pytest

from gateway.convert import read
from gateway.printout.page import Word
from gateway.printout.scan.text.page_words import is_misread_label
from tests.support.needs import corpus

LABELS = [Word("V4", 200, 4, 205, 7, 1.0), Word("V2", 140, 36, 145, 39, 1.0)]


@pytest.mark.parametrize(
    ("text", "left", "misread"), [("Vs", 200.5, True), ("x2", 147, False), ("Noise", 200.5, False)]
)
def test_only_a_short_word_in_a_labels_place_is_a_misread_label(text, left, misread):
    assert is_misread_label(Word(text, left, 36, left + 5, 39, 1.0), LABELS) == misread


def test_a_scan_with_nothing_but_labels_has_no_text_and_no_notice():
    ecg = read(corpus("scans/kit_ecg00013.jpg")).ecg
    assert (ecg.other_text, ecg.text_pictures, ecg.notices) == ((), (), ())
