from dataclasses import replace
from datetime import date

import pytest

from gateway.ecg import printed_patient
from gateway.ecg.patient import Age, Identity, IdSource, Patient
from gateway.ecg.printed_patient import reassigned, screened
from gateway.ecg.record import Ecg, Provenance, Recovery, TextPicture
from gateway.net.dicom.find import FindMatch
from gateway.pipeline.identity.matching import identified
from gateway.pipeline.identity.rules import corrected
from gateway.store import snapshot

PRINTED = Patient("4711", "Okafor", "Adaeze", date(1950, 2, 1))
FINDINGS = TextPicture(b"findings", 50, 20, may_identify=False)
WHOLE = (TextPicture(b"header", 200, 40, findings=FINDINGS), TextPicture(b"footer", 200, 5))
LINES = ("Copy: OKAF0R", "Case 4711", "Born 1 Feb 1950", "Tel 555-123-4567", "Ward 3")


def scan(suggestion=PRINTED, **fields):
    identity, provenance = Identity(IdSource.PRINTED, suggestion), Provenance(Recovery.SCAN, kind="scan")
    return Ecg((), identity=identity, provenance=provenance, text_pictures=WHOLE, **fields)


@pytest.mark.parametrize(
    ("read", "given", "is_whole"),
    [
        (PRINTED, PRINTED, True),
        (PRINTED, Patient("004711"), True),
        (replace(PRINTED, id=None), PRINTED, True),
        (PRINTED, replace(PRINTED, id="4712"), False),
        (PRINTED, replace(PRINTED, given="Ngozi"), False),
        (Patient(family="Okafor", given="Adaeze"), PRINTED, False),
        (None, PRINTED, False),
    ],
)
def test_the_pictures_stay_whole_only_for_the_printed_patient(read, given, is_whole):
    for ecg in (corrected(scan(read), vars(given)), screened(scan(read, patient=given))):
        assert ecg.text_pictures == (WHOLE if is_whole else (FINDINGS,))
        assert ecg.notices == (() if is_whole else (printed_patient.FINDINGS_PICTURED,))


def test_without_any_patient_the_pictures_stay_whole_and_can_be_stored():
    assert snapshot.decode(snapshot.encode(screened(scan(None)))).text_pictures == WHOLE


def test_a_notice_says_when_nothing_can_be_pictured():
    ecg = screened(replace(scan(None, patient=PRINTED), text_pictures=WHOLE[1:]))
    assert (ecg.text_pictures, ecg.notices) == ((), (printed_patient.NOTHING_PICTURED,))


def test_a_correction_after_the_lookup_still_cuts_the_pictures():
    found = identified(scan(), "patient", [FindMatch(PRINTED, None, frozenset())])
    assert corrected(found, {}).text_pictures == WHOLE
    assert corrected(found, {"id": "815"}).text_pictures == (FINDINGS,)


@pytest.mark.parametrize(("read", "kept"), [(PRINTED, ("Ward 3",)), (Patient("4711"), ()), (None, ())])
def test_other_text_from_ocr_holds_no_name_or_id(read, kept):
    ecg = screened(scan(read, other_text=LINES))
    assert (ecg.other_text, ecg.notices) == (kept, (printed_patient.OCR_LINES_LEFT_OUT,))


@pytest.mark.parametrize(
    ("changes", "age", "lines"),
    [
        ({"family": "Okafur"}, Age(61), LINES),
        ({"sex": "F"}, Age(61), LINES),
        ({"birth_date": date(1960, 2, 1)}, None, LINES),
        ({"id": "815"}, None, ("Ward 3",)),
        ({"family": "Lind"}, None, ("Ward 3",)),
    ],
)
def test_what_a_correction_leaves_of_the_former_patient(changes, age, lines):
    former = replace(PRINTED, age=Age(61))
    ecg = reassigned(Ecg((), former, other_text=LINES), replace(former, **changes))
    assert (ecg.patient.age, ecg.other_text) == (age, lines)


def test_a_page_in_another_patients_wrapper_gives_no_other_text():
    identity = Identity(IdSource.DICOM_WRAPPER, conflicts=("The DICOM header and the page differ in name.",))
    assert screened(Ecg((), Patient("815", "Lind"), identity, other_text=LINES)).other_text == ()
