"""The interpretation is found by its place, and every other line is accounted for."""

import random
import re
from dataclasses import replace

import pytest

from gateway.ecg.flags import PRINTED_MISMATCH
from gateway.ecg.options import ReadOptions
from gateway.ecg.patient import Age
from gateway.ecg.synthetic import synthetic_ecg
from gateway.printout.header.model import ILLEGIBLE, NOT_TOLD_APART
from gateway.printout.header.parse import read_header
from gateway.printout.page import Word
from tests.printout.header.test_devices import PAGES
from tests.support.header_text import header_of, words_of
from tests.support.statements import arbitrary_lines, letters

TABLE = (
    "DOE, JO                 ID:4711              14-Mar-2024 09:26:53",
    "",
    "01-Feb-1950 (74 yr)     Vent. rate         61   BPM",
    "Female                  PR interval       160    ms",
    "Room:12                 QRS duration       92    ms",
    "                        QT/QTc        400/403    ms",
    "                        P-R-T axes  45  -12  30",
)


def beside_table(*lines, first_row=2):
    rows = [*TABLE, *[""] * len(lines)]
    for number, line in enumerate(lines, first_row):
        rows[number] = rows[number].ljust(70 if first_row < 2 else 58) + line
    return "\n".join(rows)


def record_of(*texts, confidence=None):
    first, *others = (header_of(text, confidence=confidence) for text in texts)
    for other in others:
        first = first.merged(other)
    return first.apply(replace(synthetic_ecg(), statements=(), measurements={}, confirmed=None))


@pytest.mark.parametrize("seed", range(60))
def test_any_lines_are_kept_and_none_is_read_as_a_field(seed):
    generator = random.Random(seed)
    lines = arbitrary_lines(generator, generator.randint(1, 9))
    header, bare = header_of(beside_table(*lines)), header_of(beside_table())
    assert letters("".join(header.statements)) == letters("".join(lines))
    for name in ("patient", "acquisition", "measurements", "confirmed", "other_text", "notices"):
        assert getattr(header, name) == getattr(bare, name)


@pytest.mark.parametrize(
    ("lines", "statements"),
    [
        (["Asystole"], ["Asystole"]),
        (["Sinus rhythm", "", "", "Seen with the family"], ["Sinus rhythm", "Seen with the family"]),
        (["Abnormal ECG", "Abnormal ECG"], ["Abnormal ECG", "Abnormal ECG"]),
        (["Shows no sign of atrial", "fibrillation."], ["Shows no sign of atrial fibrillation."]),
        (["T WAVE INVERSION IN", "V1"], ["T WAVE INVERSION IN V1"]),
        (["Q WAVES (SEEN BEFORE THE", "OPERATION)"], ["Q WAVES (SEEN BEFORE THE OPERATION)"]),
        (["Changes of the ST-", "T segment"], ["Changes of the ST-T segment"]),
        ([". Left anterior fascicular", "    Block", ". Old"], ["Left anterior fascicular Block", "Old"]),
        (["Sinus rhythm, regular", "aVR is positive"], ["Sinus rhythm, regular", "aVR is positive"]),
        (["normaler Sinusrhythmus", "normales EKG"], ["normaler Sinusrhythmus", "normales EKG"]),
        (["Sinus rhythm", "UNCONFIRMED REPORT", "Seen"], ["Sinus rhythm", "Seen"]),
        (["Sinus rhythm", "Referred by: WELBY"], ["Sinus rhythm"]),
        (["Sinus rhythm", "Medication: sotalol"], ["Sinus rhythm"]),
        (["Xanthic", "", "", "              - SEVERE -"], ["Xanthic", "SEVERE"]),
        (["One thing        Third thing", "Two things       Fourth thing"],
         ["One thing", "Two things", "Third thing", "Fourth thing"]),
        ([". Sinus rhythm            normal P axis, V-rate 50-99",
          ". Wide                                      QRSd >120"],
         ["Sinus rhythm ... normal P axis, V-rate 50-99", "Wide ... QRSd >120"]),
        (["Xanthic", *[""] * 6, "Seen today"], ["Xanthic", "Seen today"]),
        (["Xanthic", *[""] * 5, "                Call me", "", "Referred by: WELBY"], ["Xanthic", "Call me"]),
        (["Xanthic", "Patient: calm", "Seen"], ["Xanthic", "Patient: calm", "Seen"]),
        (["Atrial flutter — 300 bpm"], ["Atrial flutter — 300 bpm"]),
        (["Low in leads", "II", "III", "aVF", "Seen"], ["Low in leads", "II", "III", "aVF", "Seen"]),
        (["Xanthic          Dr Welby", "                 12 High Street"], ["Xanthic"]),
        (["Sinus rhythm         normal P axis, rate 50-99", "Left axis            QRS axis (-30,-90)"],
         ["Sinus rhythm ... normal P axis, rate 50-99", "Left axis ... QRS axis (-30,-90)"]),
        (["Xanthic          Comments:", "                 Fell at home"], ["Xanthic"]),
    ],
)  # fmt: skip
def test_statements(lines, statements):
    header = header_of(beside_table(*lines))
    assert (list(header.statements), header.notices) == (statements, ())
    assert header.patient.family == "DOE"


def test_a_heading_above_the_table_is_no_statement():
    page = beside_table("Xanthic").replace("\n\n", f"\n{' ' * 58}Befund:\n", 1)
    assert header_of(page).statements == ("Xanthic",)


def test_smaller_type_close_under_the_block_continues_it():
    words = words_of(beside_table("Xanthic"))
    left = next(word.left for word in words if word.text == "Xanthic")
    for top, statements in ((24, ("Xanthic", "Check potassium")), (44, ("Xanthic",))):
        small = Word("Check potassium", left, top, left + 20, top + 2.3)
        assert read_header([*words, small], {}, ReadOptions()).statements == statements


def test_the_block_goes_on_on_a_page_without_a_table():
    first = header_of(beside_table("Xanthic"))
    second = read_header(words_of(f"{TABLE[0]}\n\n{' ' * 58}Admit today"), {}, ReadOptions(), first)
    assert first.merged(second).statements == ("Xanthic", "Admit today")


def test_the_block_goes_on_where_it_stood_and_not_where_an_earlier_table_did():
    earlier = header_of(beside_table()).merged(header_of(beside_table("Xanthic")))
    page = f"{TABLE[0]}\n\n{'':24}{'Copy for the ward':34}Admit today"
    assert read_header(words_of(page), {}, ReadOptions(), earlier).statements == ("Admit today",)


def test_a_loose_sentence_beside_a_clear_block_gives_a_notice():
    ecg = record_of(beside_table("Xanthic") + "\n\n\n\nI disagree with the machine")
    assert (ecg.statements, ecg.other_text[-1]) == (("Xanthic",), "I disagree with the machine")
    assert "may belong to the interpretation" in ecg.notices[0]


def test_a_wearable_keeps_its_rate_and_symptoms_out_of_the_statements():
    header = header_of("""
Inconclusive                             Reported Symptoms
Average heart rate: 62 bpm               Fluttering heartbeat
It could not be classified.

Talk to your doctor.""")
    assert header.statements == ("Inconclusive", "It could not be classified.", "Talk to your doctor.")
    assert (header.measurements, header.notices) == ({"heart_rate": 62}, ())


def test_the_block_may_begin_above_the_table():
    lines = ["Qwolm", "Zephyr", "Xanthic"]
    assert list(header_of(beside_table(*lines, first_row=0)).statements) == lines


def test_a_table_in_an_unknown_language_still_shows_the_block():
    page = """
Kammarfrekvens     61 BPM     Hjärtat slår jämnt
PQ-tid            160 ms      Inget nytt
QRS-bredd          92 ms"""
    header = header_of(page)
    assert header.statements == ("Hjärtat slår jämnt", "Inget nytt")
    assert "QRS-bredd 92 ms" in header.other_text


def test_a_heading_among_the_fields_of_a_cover_page():
    header = header_of("""
Kardia Determination:    Too short
*Kardia Determination is done on Lead I.
Recorded:                14 March 2024 09:26
Heart Rate:              61 BPM

Kardia does not promise that you have no arrhythmia or other condition when it calls a recording normal.""")
    assert header.statements == ("Too short",)
    assert (header.acquisition.time.day, header.measurements) == (14, {"heart_rate": 61})
    assert [line[:12] for line in header.other_text] == ["*Kardia Dete", "Kardia does "]


def test_a_wearable_without_a_headline_keeps_its_explanation():
    sentence = "Your heart rhythm appears normal, and it does not show the signs of an irregular rhythm."
    header = header_of(f"Result: Normal sinus rhythm\n\n\n{sentence}")
    assert header.statements == ("Result: Normal sinus rhythm", sentence)


def test_small_print_is_no_diagnosis():
    words = words_of(beside_table("Sinus rhythm"))
    small = [
        Word(text, 9.0 * n, 190, 9.0 * n + 8, 192.2) for n, text in enumerate(["Cannot", "see", "infarcts"])
    ]
    header = read_header(words + small, {}, ReadOptions())
    assert (header.statements, header.other_text[-1]) == (("Sinus rhythm",), "Cannot see infarcts")


def test_text_without_a_structure_is_kept_with_a_notice():
    ecg = record_of("ID: 4711\n\nHjärtat slår jämnt")
    assert (ecg.statements, ecg.other_text, ecg.notices) == ((), ("Hjärtat slår jämnt",), (NOT_TOLD_APART,))


def test_loose_text_on_a_cover_page_casts_no_doubt_on_a_clear_block():
    ecg = record_of(beside_table("Xanthic"), "Please see overleaf")
    assert (ecg.statements, ecg.notices) == (("Xanthic",), ())
    assert "Please see overleaf" in ecg.other_text


def test_a_line_that_ocr_could_not_read_leaves_all_out_but_keeps_the_alert():
    words = words_of(beside_table("*** ACUTE MI ***", "\ufffd", "Abnormal ECG"), confidence=0.99)
    words = [replace(word, confidence=0.0) if word.text == "\ufffd" else word for word in words]
    header = read_header(words, {}, ReadOptions())
    ecg = header.apply(replace(synthetic_ecg(), statements=()))
    assert (ecg.statements, ecg.notices, ecg.urgent) == ((), (ILLEGIBLE,), True)
    assert not any("Abnormal" in line for line in ecg.other_text)
    block = header.findings[0]
    assert (block.top, block.bottom) == pytest.approx((16, 27.4))


def test_a_mismatch_warning_counts_even_where_ocr_is_unsure_of_it():
    ecg = record_of("*** PID / NAME MISMATCH ***", confidence=0.5)
    assert (ecg.identity.conflicts, ecg.other_text) == ((PRINTED_MISMATCH,), ())


def test_a_measurement_that_ocr_is_unsure_of_is_among_the_findings_but_a_name_is_not():
    def is_pictured(page, text):
        words = [replace(w, confidence=0.5) if w.text == text else w for w in words_of(page, confidence=0.99)]
        (word,) = (word for word in words if word.text == text)
        areas = read_header(words, {}, ReadOptions()).findings
        return any(a.left <= word.left < a.right and a.top <= word.top < a.bottom for a in areas)

    assert is_pictured(beside_table("Xanthic"), "400/403")
    assert not is_pictured("HR 61 bpm\nJohnson\nPR 160 ms", "Johnson")


@pytest.mark.parametrize(
    ("lines", "confirmed", "physician"),
    [
        (["As before (unconfirmed)", "Confirmed By: A WELBY MD"], True, "A WELBY MD"),
        (["Xanthic", "Confirmed by WELBY, AL (12) on 3/14/2024 9:43 PM"], True, "WELBY, AL"),
        (["Xanthic", "Confirmed by: Welby 14.03.2024 10:00"], True, "Welby"),
        (["Xanthic", "Confirmed by echo"], None, None),
        (["Unconfirmed interpretation - MD should review"], False, None),
        (["Xanthic", "Confirmed By: NOT CONFIRMED"], False, None),
    ],
)
def test_confirmation(lines, confirmed, physician):
    header = header_of(beside_table(*lines))
    assert (header.confirmed, header.confirmed_by) == (confirmed, physician)


@pytest.mark.parametrize(
    ("text", "age"),
    [
        ("Age: 55 Years", Age(55)),
        ("Alter    020Y", Age(20)),
        ("Male62Years", Age(62)),
        ("Age: 3 mo", Age(3, "months")),
        ("01-Mar-2024 (13 days)", Age(13, "days")),
        ("年龄：74岁", Age(74)),
        ("Test ind: MI 5 years ago", None),
        ("(XX yr)", None),
    ],
)
def test_age(text, age):
    assert header_of(text).patient.age == age


@pytest.mark.parametrize(
    ("text", "paced"), [("Pacemaker : Yes", True), ("Paced:    No", False), ("Paced: Unspecified", None)]
)
def test_pacing_status(text, paced):
    assert header_of(text).paced is paced


def test_other_text_is_what_no_field_keeps():
    header = header_of("""
ID: 4711      Doe, Jo           Room: 12        Technician:
Acquired: 03/04/2024 09:26      BP    100/50    Test ind: Doe fell
QTcR   430                      QT   400        RV5/SV1    1.2/0.8   mV
...
25 mm/s   10 mm/mV   0.05-150 Hz   12SL 241   Page 1 of 1""")
    assert header.other_text == (
        "Room: 12", "Acquired: 03/04/2024 09:26", "BP 100/50", "Test ind: Doe fell", "QTcR 430",
        "RV5/SV1 1.2/0.8 mV", "12SL 241",
    )  # fmt: skip


@pytest.mark.parametrize("name", PAGES)
def test_a_word_added_anywhere_on_a_page_is_never_lost(name):
    rows = PAGES[name][0].strip("\n").splitlines()
    for number, row in enumerate(rows):
        ends = [] if row == "..." else [found.end() for found in re.finditer(r"\S(?=   |$)", row)]
        for end, gap in ((end, gap) for end in ends for gap in (" ", "     ")):
            changed = [*rows[:number], f"{row[:end]}{gap}qwolm{row[end:]}", *rows[number + 1 :]]
            header = header_of("\n".join(changed))
            assert "qwolm" in repr(header), changed[number]
