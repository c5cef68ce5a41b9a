from dataclasses import replace

import pytest

from gateway.convert import read, write
from gateway.ecg.flags import is_alert, placement_in, warns_of_mismatch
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
        "** ** AKUTER MI ** **",
        "危急值：室性心动过速",
    ],
)
def test_alerts(line):
    assert is_alert(line)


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
        "Urgent: no",
        "Status post bypass",
        "Started on a statin",
    ],
)
def test_lines_that_are_no_alert(line):
    assert not is_alert(line)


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
