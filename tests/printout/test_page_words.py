"""Lead labels and the printed scale, as devices spell them."""

import pytest

from gateway.printout.lead_labels import find_labels, lead_named_in
from gateway.printout.page import Word
from gateway.printout.printed_scale import PrintedScale, page_text, read_printed_scale


def line(text, confidence=None):
    words, left = [], 0.0
    for word in text.split(" "):
        if word:
            words.append(Word(word, left, 0, left + 2 * len(word), 3, confidence))
        left += 2 * len(word) + 1
    return words


@pytest.mark.parametrize(
    ("text", "leads"),
    [
        ("Rhythm[II]", ["II"]),
        ("Lead II", ["II"]),
        ("RHYTHM STRIP: II", ["II"]),
        ("II 25 mm/s", ["II"]),
        ("- aVR", ["-aVR"]),
        ("−aVR", ["-aVR"]),
        ("V3r      Ⅲ      DII", ["V3R", "III", "II"]),
        ("Inverted T in V1", []),
        ("A", []),
        ("X      Y      Z", ["X", "Y", "Z"]),
        ("11", []),
    ],
)
def test_labels(text, leads):
    assert [label.lead for label in find_labels(line(text))] == leads


def test_labels_as_ocr_misreads_them():
    assert [label.lead for label in find_labels(line("lll      Vl", 0.8))] == ["III", "V1"]


@pytest.mark.parametrize(
    ("text", "lead"),
    [("10 mm/mV, Lead I, 512Hz", "I"), ("Ableitung II", "II"), ("Kardia", "I"), ("12 Lead ECG", None)],
)
def test_lead_in_running_text(text, lead):
    assert lead_named_in(text) == lead


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("25mm/s 10mm/mV 40Hz", ((25,), (10,))),
        ("12,5 mm/sec 2,5 mm/mV", ((12.5,), (2.5,))),
        ("Chest: 5 mm/mV Limb: 10 mm/mV", ((), (10,), 5)),
        ("10 mm/mV (limb) 5 mm/mV (chest)", ((), (10,), 5)),
        ("10 mm/mV V1-V6: 5 mm/mV", ((), (10,), 5)),
        ("50 mm/s 10/5 mm/mV", ((50,), (10,), 5)),
        ("25 mm/s / 10 mm/mV", ((25,), (10,))),
        ("2.5 cm/s 1 cm/mV", ((25,), (10,))),
        ("0.1 mV/mm", ((), (10,))),
        ("走速：２５mm/s 肢体导联10mm/mV 胸导联5mm/mV", ((25,), (10,), 5)),
        ("0 mm/s 0 mm/mV", ()),
        ("10 mm/mV V1-V6 x1/2", ((), (10,), None, True)),
        ("10 mm/mV Brustwand ×½", ((), (10,), None, True)),
        ("10 mm/mV Chest leads: half gain", ((), (10,), None, True)),
        ("10 mm/mV Chest pain x2 days", ((), (10,))),
        ("10 mm/mV V1-V6 Page 1/2", ((), (10,))),
    ],
)
def test_printed_scale(text, scale):
    assert read_printed_scale(page_text(line(text))) == PrintedScale(*scale)
