import base64
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import get_args

import hl7
import pytest
from hl7apy.parser import parse_message
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gateway.ecg.errors import WriteError
from gateway.ecg.notices import notices_of
from gateway.ecg.patient import Patient
from gateway.ecg.record import Acquisition, Measurement, Provenance, Recovery, Study
from gateway.formats.hl7v2.message import Version
from gateway.outbound.base import RejectedError
from tests.support.parcels import destination
from tests.support.records import worded_record
from tests.support.results import (
    AWKWARD_PATIENT,
    DOCUMENT,
    ORDER,
    hl7_bytes,
    hl7_message,
    observations,
    pdf_parcel,
    record,
)


def message_of(settings=None, **changes):
    return hl7_message(pdf_parcel(record(**changes)), **settings or {})


def field(message, place):
    name, number = place.split("-")
    return str(message.segment(name)[int(number)])


def test_default_message_carries_patient_order_measurements_and_document():
    patient = Patient("A-17", "Doe", "Jo", middle="M", prefix="Dr", suffix="Jr", issuer="HOSP")
    measurements = {Measurement.QRS_AXIS: -12.5, Measurement.HEART_RATE: 60.0, Measurement.P_AXIS: 0}
    message = message_of(patient=patient, study=ORDER, measurements=measurements)
    expected = {
        "MSH-7": "20250314093000+0000",
        "MSH-9": "ORU^R01^ORU_R01",
        "MSH-10": "0123456789ABCDEF0123",
        "MSH-12": "2.5.1",
        "MSH-18": "UNICODE UTF-8",
        "PID-3": "A-17^^^HOSP^MR",
        "PID-5": "Doe^Jo^M^Jr^Dr",
        "PV1-19": "V-5",
        "OBR-2": "P-1",
        "OBR-3": "F-2",
        "OBR-7": "20250314092653",
        "OBR-18": "ACC-9",
    }
    assert {place: field(message, place) for place in expected} == expected
    assert [(str(obx[3][0][0]), str(obx[5]), str(obx[6])) for obx in observations(message, "NM")] == [
        ("147842", "60", "/min^/min^UCUM"),
        ("147200", "0", "deg^deg^UCUM"),
        ("147204", "-12.5", "deg^deg^UCUM"),
    ]
    assert [str(obx[5]) for obx in observations(message, "ST")] == ["1.2.3.4"]
    (document,) = observations(message, "ED")
    assert str(document[5]) == f"^AP^PDF^Base64^{base64.b64encode(DOCUMENT).decode()}"


@pytest.mark.parametrize("kind", ["ORU^R01", "MDM^T02"])
@pytest.mark.parametrize("version", get_args(Version))
@pytest.mark.parametrize("ecg", [record(study=ORDER), worded_record()], ids=["plain", "worded"])
def test_each_version_fits_the_structure_that_hl7apy_knows(ecg, version, kind):
    data = hl7_bytes(pdf_parcel(ecg), version=version, message=kind)
    message = parse_message(data.decode(), find_groups=True)
    assert (message.name, message.version) == (kind.replace("^", "_"), version)
    if version == "2.5.1":
        assert message.validate()


@pytest.mark.parametrize(
    ("confirmed", "status", "completion"), [(True, "F", "AU"), (False, "P", "PA"), (None, "P", "PA")]
)
def test_only_a_confirmed_ecg_is_final(confirmed, status, completion):
    message = message_of({"message": "mdm"}, confirmed=confirmed)
    assert {field(message, "OBR-25"), *(str(obx[11]) for obx in message.segments("OBX"))} == {status}
    assert field(message, "TXA-17") == completion


_TEXT = st.lists(
    st.sampled_from([*'|^~\\&\r\n\x0b\x1c\x01\0 #"aü語', "\\T\\", "\\X0D\\", "{id}", "MSH"]), min_size=1
)


@given(_TEXT.map("".join).filter(str.strip))
def test_any_text_stays_text(text):
    study = Study(accession=text, visit=text, placer_order=text, filler_order=text)
    ecg = record(patient=Patient(text, text, text, issuer=text), study=study, statements=(text,))
    data = hl7_bytes(pdf_parcel(ecg), sending_facility=text, fields={"PV1-3": "{visit}^B"})
    assert not re.search(rb"[\x00-\x0c\x0e-\x1f]", data)
    message = hl7.parse(data.decode())
    assert len(message) == 13
    places = (
        "MSH.F4 PID.F3.R1.C1 PID.F3.R1.C4 PID.F5.R1.C1 PID.F5.R1.C2 PV1.F3 PV1.F19 OBR.F2 OBR.F18 OBX6.F5"
    )
    assert [message[place] for place in places.split()] == [text] * 10


def test_two_quotes_do_not_delete_and_unicode_line_breaks_do_not_break():
    data = hl7_bytes(pdf_parcel(record(patient=Patient("1", '""', "a\u2028b"))))
    assert b"|\\X2222\\^a\\XE280A8\\b\r" in data


def test_further_spellings_and_the_physician():
    patient = Patient("1", "Yamada", "Taro", ideographic="山田^太郎")
    message = message_of(patient=patient, study=Study(referring_physician="Roe^Al^^Dr"))
    assert field(message, "PID-5") == "Yamada^Taro~山田^太郎^^^^^^I"
    assert field(message, "PV1-8") == "^Roe^Al^^^Dr"


def test_names_and_authority():
    settings = {
        "assigning_authority": "H^1.2.3^ISO",
        "sending_facility": "H^1.2.3^ISO",
        "receiving_facility": "A & B",
    }
    message = message_of(settings)
    assert field(message, "PID-3") == "DEMO-0001^^^H&1.2.3&ISO^MR"
    assert (field(message, "MSH-4"), message["MSH.F6"]) == ("H^1.2.3^ISO", "A & B")
    assert field(message_of(settings, patient=Patient("1", issuer="OTHER")), "PID-3") == "1^^^OTHER^MR"


def test_a_code_page_is_used_and_stated():
    data = hl7_bytes(pdf_parcel(record(patient=Patient("1", "Mu\u0308ller"))), character_set="ISO-8859-1")
    assert b"|8859/1\r" in data
    assert b"|M\xfcller\r" in data


@pytest.mark.parametrize(("character_set", "name"), [("8859/1", "Łoś"), ("ascii", "ü"), ("utf-8", "\ud800")])
def test_a_character_that_the_set_lacks_is_named(character_set, name):
    with pytest.raises(WriteError, match=f"PID-5 holds U\\+{ord(name[0]):04X}"):
        hl7_bytes(pdf_parcel(record(patient=Patient("1", name))), character_set=character_set)


def test_a_patient_without_a_name_makes_a_valid_message():
    data = hl7_bytes(pdf_parcel(record(patient=Patient("1"))))
    assert b"\rPID|1||1^^^^MR||^^^^^^U\r" in data
    assert parse_message(data.decode()).validate()


def test_no_message_without_a_patient_id():
    with pytest.raises(WriteError, match="no patient ID"):
        message_of(patient=Patient(None, "Doe"))


@pytest.mark.parametrize(
    ("acquisition", "zone", "expected"),
    [
        (Acquisition(), None, ""),
        (Acquisition(datetime(2025, 7, 1), date_only=True), "Europe/Berlin", "20250701"),
        (Acquisition(datetime(2025, 7, 1, 8, 5, 1, 123456)), "Europe/Berlin", "20250701080501+0200"),
        (Acquisition(datetime(2025, 7, 1, 8, tzinfo=UTC)), "Europe/Berlin", "20250701080000+0000"),
    ],
)
def test_the_time_is_never_invented(acquisition, zone, expected):
    message = message_of({"timezone": zone}, acquisition=acquisition)
    assert field(message, "OBR-7") == expected
    assert ("time of the recording is not known" in str(message)) == (not expected)


@pytest.mark.parametrize("recovery", Recovery)
def test_a_recovered_signal_says_so(recovery):
    texts = [str(obx[5]) for obx in observations(message_of(provenance=Provenance(recovery)), "TX")]
    assert any("recovered from" in text for text in texts) == (recovery is not Recovery.DIGITAL)
    assert any("read by OCR" in text for text in texts) == (recovery is Recovery.SCAN)


def test_two_formats_are_two_documents():
    one, other = (hl7_message(pdf_parcel(format=name), message="MDM_T02") for name in ("pdf-ecg", "original"))
    assert all(field(one, place) != field(other, place) for place in ("OBR-3", "TXA-12"))
    assert observations(one, "ED")[0][4] != observations(other, "ED")[0][4]


def test_fixed_fields():
    fields = {
        "PID-3.5": "PI",
        "pv1.3": "CARD^12&a",
        "OBR-3": "{accession}",
        "OBR-4.2": "A\\T\\B",
        "OBR-4": "93000^ECG^C4",
        "OBR-24": "",
        "OBX/ED-5.2": "application",
        "OBX/ED-3": "PDF",
        "ZDS-1": "{study_uid}^^Application",
    }
    message = message_of({"fields": fields}, study=ORDER)
    assert [field(message, place) for place in ("PID-3", "PV1-3", "OBR-3", "OBR-4", "OBR-24", "ZDS-1")] == [
        "DEMO-0001^^^^PI",
        "CARD^12&a",
        "ACC-9",
        "93000^A\\T\\B^C4",
        "",
        "1.2.3.4^^Application",
    ]
    assert [str(obx[2]) for obx in message.segments("OBX") if str(obx[3]) == "PDF"] == ["ED"]
    assert str(observations(message, "ED")[0][5]).startswith("^application^PDF^Base64^JVBER")


@given(
    st.sampled_from(["MSH-8", "PID-7", "PID-11", "PV1-2", "PV1-3", "OBR-4", "OBX-15", "ZPI-2"]),
    st.from_regex(r"(a|007|19500230|2025010112| b)([~^&](a|007|1\.50)){0,9}", fullmatch=True),
)
def test_a_fixed_value_is_sent_as_written(place, value):
    assert field(message_of({"fields": {place: value}}), place) == value


def test_mime_names():
    (document,) = observations(hl7_message(media_names="mime"), "ED")
    assert str(document[5]).startswith("^application^pdf^Base64^")


def test_a_pointer_names_the_file_that_a_folder_destination_writes(tmp_path):
    item = pdf_parcel(record(patient=AWKWARD_PATIENT))
    destination(type="folder", path=str(tmp_path)).send(item)
    message = hl7_message(item, pointer="\\\\files\\ecg\\{file}")
    (pointer,) = observations(message, "RP")
    assert message.unescape(str(pointer[5][0][0])) == f"\\\\files\\ecg\\{next(tmp_path.iterdir()).name}"
    assert not observations(message, "ED")


def test_a_pointer_keeps_the_id_exact_and_is_never_incomplete():
    message = message_of(
        {"pointer": "https://viewer.example/?id={patient_id}&n={id}"}, patient=AWKWARD_PATIENT
    )
    assert (
        str(observations(message, "RP")[0][5]) == "https://viewer.example/?id=A%7C1%5E7%26x\\T\\n=7^^AP^PDF"
    )
    with pytest.raises(RejectedError, match=r"needs \{accession\}"):
        hl7_bytes(pointer="https://viewer.example/{accession}")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fields": {"MSH-10": "1"}}, "cannot be set"),
        ({"fields": {"OBR-25": "F"}}, "preliminary"),
        ({"fields": {"PID-3": "1"}}, "one patient"),
        ({"fields": {"OBX/ED-5.5": "1"}}, "holds the result"),
        ({"fields": {"TXA-2": "DI"}}, "no such segment"),
        ({"fields": {"PID-77": "1"}}, "has no PID-77"),
        ({"fields": {"PV1": "1"}}, "should name a field"),
        ({"fields": {"PV1-3": "a|b"}}, "delimiter"),
        ({"fields": {"PV1-3.1": "a^b"}}, "delimiter"),
        ({"fields": {"PV1-3": "a\\b"}}, "backslash"),
        ({"fields": {"PV1-3": "{acession}"}}, "did you mean 'accession'"),
        ({"sending_facility": "Łódź", "character_set": "latin1"}, "8859/1 lacks"),
        ({"character_set": "ebcdic"}, "unknown character set"),
        ({"timezone": "Berlin"}, "IANA"),
        ({"pointer": "https://viewer.example/"}, "needs a placeholder"),
        ({"pointer": "{file}", "pointer_file": "{key}"}, "its own"),
    ],
)
def test_mistakes_in_the_settings_are_found_at_the_start(settings, words):
    with pytest.raises(ValidationError, match=words):
        destination(type="mllp", host="127.0.0.1", **settings)


def coded(message, code):
    return [obx for obx in message.segments("OBX") if str(obx[3][0][0]) == code]


@pytest.mark.parametrize("kind", ["ORU^R01", "MDM^T02"])
def test_what_stands_beside_the_statements_is_sent(kind):
    ecg = replace(worded_record(), confirmed_by="Roe & Doe^|")
    message = hl7_message(pdf_parcel(ecg), message=kind)
    values = {"146952": "431", "146964": "417", "QTC_HODGES": "415", "QTC_FRAMINGHAM": "413"}
    values |= {"21612-7": "7", "PACED": "Y^Yes^HL70136"}
    assert {code: str(coded(message, code)[0][5]) for code in values} == values
    assert str(coded(message, "21612-7")[0][6]) == "mo^mo^UCUM"
    statements = coded(message, "18844-1")
    assert tuple(message.unescape(str(obx[5])) for obx in statements) == ecg.statements
    urgent, recovered, *notices = (message.unescape(str(obx[5])) for obx in coded(message, "48767-8"))
    assert "urgent" in urgent and "recovered" in recovered and notices == notices_of(ecg)
    assert (message["OBR.F27.R1.C6"], message["TQ1.F9.R1.C1"]) == ("S", "S")
    assert (
        message["OBR.F32.R1.C1.S2"]
        == statements[0].extract_field(field_num=16, component_num=2)
        == "Roe & Doe^|"
    )
    assert {str(obx[17]) for obx in (*statements, *observations(message, "NM"))} == {"OCR^Read by OCR^L"}


def test_a_digital_routine_ecg_has_no_such_marks():
    data = hl7_bytes()
    assert not any(mark in data for mark in (b"OCR", b"TQ1", b"^^^^^S", b"urgent", b"PACED"))


def test_the_results_id_does_not_depend_on_what_stands_beside_the_statements():
    ecg = worded_record()
    bare = replace(ecg, notices=(), urgent=False, confirmed_by=None, paced=None, measurements={})
    ids = {hl7_message(pdf_parcel(each), message="mdm")["TXA.F12"] for each in (ecg, bare)}
    assert len(ids) == 1
