from dataclasses import replace

import pytest

from gateway.convert import read, write
from gateway.ecg.flags import placement_in, warns_of_mismatch, with_flags
from gateway.ecg.notices import notices_of
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.needs import corpus


@pytest.mark.parametrize(
    "line",
    [
        "*** Critical Test Result: STEMI",
        "*** Critical Test Result: Long QTc",
        "** ** ACUTE MI / STEMI ** **",
        ">>>>>> Acute MI <<<<<<",
        "*** MEETS ST ELEVATION MI CRITERIA ***",
        "***CONSIDER ACUTE STEMI***",
        "ACUTE MI",
        "STAT",
        "Priority: STAT",
        "Acute anterior STEMI, urgent cardiology consult",
        "No previous ECG, urgent cardiology review",
        "*** Anterior infarct, possibly acute ***",
        "** ** AKUTER MI ** **",
        "危急值：室性心动过速",
    ],
)
def test_alerts(line):
    assert with_flags(synthetic_ecg(seconds=1), [line]).urgent


@pytest.mark.parametrize(
    "line",
    [
        "***Normal ECG***",
        "*** Poor data quality, interpretation may be adversely affected",
        "Anterior infarct, age undetermined",
        "Ventricular tachycardia",
        "No acute MI",
        "STEMI ruled out",
        "Not urgent",
        "Urgent review is not required",
        "Urgent: no",
        "Status post bypass",
        "Started on a statin",
    ],
)
def test_lines_that_are_no_alert(line):
    assert not with_flags(synthetic_ecg(seconds=1), [line]).urgent


@pytest.mark.parametrize(("line", "urgent"), [("URGENT", True), ("In urgent cases call 112", False)])
def test_other_text_is_an_alert_only_as_a_line_of_its_own(line, urgent):
    assert with_flags(synthetic_ecg(seconds=1), [], [line]).urgent == urgent


@pytest.mark.parametrize(
    ("line", "placement"),
    [
        ("RIGHT-SIDED CHEST LEADS", "RIGHT-SIDED CHEST LEADS"),
        ("*** Posterior leads V7-V9 ***", "Posterior leads V7-V9"),
        ("12 Lead; Mason-Likar Placement", "Mason-Likar"),
        ("Lead placement: torso", "torso"),
        ("12 Lead; Standard Placement", None),
        ("Consider right-sided leads", None),
        ("Right-sided leads recommended", None),
        ("ST changes in posterior leads", None),
        ("Suspect wrong lead placement", None),
    ],
)
def test_placement(line, placement):
    assert placement_in(line) == placement


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("*** PID / NAME MISMATCH ***", True),
        ("Patient ID does not match the order", True),
        ("Mismatch of patient name", True),
        ("Patient-prosthesis mismatch", False),
        ("No name mismatch", False),
        ("ID mismatch was ruled out", False),
        ("V/Q mismatch", False),
    ],
)
def test_mismatch(line, warns):
    assert warns_of_mismatch(line) == warns


def test_a_digital_file_is_flagged_by_its_statements():
    ecg = replace(synthetic_ecg(), statements=("*** ACUTE MI ***", "Right-sided leads"))
    reading = read(write(ecg, "aecg"))
    assert (reading.verdict, reading.ecg.urgent) == ("pass", True)
    assert "Right-sided leads" in notices_of(reading.ecg)[0]


def test_a_page_that_prints_a_mismatch_is_held():
    reading = read(corpus("device/made_id_mismatch_banner.pdf"))
    assert reading.verdict == "review"
    assert reading.reasons == list(reading.ecg.identity.conflicts)
    assert "do not match" in reading.reasons[0]
