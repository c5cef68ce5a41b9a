from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.patient import Age, Patient
from gateway.ecg.record import Measurement
from gateway.formats import muse
from tests.support.records import assert_read_or_refused, mutations, read_with
from tests.support.vendor_files import EIGHT_LEADS, XML_VALUES, digits_of, muse_xml

XML = muse_xml()


def test_everything_in_the_file_is_read():
    ecg = read_with(muse, XML.encode("utf-16")).ecg
    assert ecg.leads == [beat.lead for beat in ecg.medians] == list(STANDARD_LEADS)
    assert [trace.lead for trace in ecg.traces if not trace.derived] == list(EIGHT_LEADS)
    np.testing.assert_allclose(ecg.longest("V3").samples, digits_of(2, 4.88)["V3"] * 4.88)
    assert len(ecg.medians[0].samples) == 600
    assert ecg.patient == Patient("0042", "Müller", None, date(1950, 1, 2), "F")
    assert (ecg.acquisition.time, ecg.acquisition.filters.high_pass) == (
        datetime(2024, 3, 4, 9, 26, 53),
        0.16,
    )
    assert ecg.measurements == {Measurement.HEART_RATE: 68, Measurement.QRS_AXIS: -12, Measurement.RR: 882}
    assert (ecg.statements, ecg.confirmed) == (("Sinus rhythm with PVCs", "Abnormal ECG"), True)
    assert [(mark.start, mark.end, mark.on_median) for mark in ecg.marks] == [
        (0.4, 0.492, True),
        (0.45, None, False),
    ]


def changed(*changes):
    text = XML
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return read_with(muse, text.encode()).ecg


OVERREADER = "<OverreaderLastName>Roe</OverreaderLastName><OverreaderFirstName>Ann</OverreaderFirstName>"


def test_priority_overreader_age_and_each_qtc_are_kept():
    ecg = changed(
        ("<Status>", f"<Priority>STAT</Priority>{OVERREADER}<Status>"),
        ("<Gender>", "<PatientAge>7</PatientAge><AgeUnits>MONTHS</AgeUnits><Gender>"),
        ("<RAxis>", "<QTCorrected>416</QTCorrected><QTcFrederica>406</QTcFrederica><RAxis>"),
    )
    assert (ecg.urgent, ecg.confirmed_by, ecg.patient.age) == (True, "Roe, Ann", Age(7, "months"))
    assert {name: ms for name, ms in ecg.measurements.items() if "qtc" in name} == {
        "qtc": 416,
        "qtc_fridericia": 406,
    }
    assert all(mark.value is None for mark in ecg.marks)


def test_an_overreader_who_has_not_confirmed_is_not_named():
    ecg = changed(("<Status>CONFIRMED", f"<Priority>NORMAL</Priority>{OVERREADER}<Status>UNCONFIRMED"))
    assert (ecg.urgent, ecg.confirmed_by) == (False, None)


@pytest.mark.parametrize(("status", "count"), [("UNCONFIRMED", 2), ("CONFIRMED", 0)])
def test_the_carts_diagnosis_replaces_an_empty_one_but_never_passes_as_confirmed(status, count):
    ecg = changed(
        ("<Diagnosis>", "<Diagnosis/><OriginalDiagnosis>"),
        ("</Diagnosis>", "</OriginalDiagnosis>"),
        (">CONFIRMED", f">{status}"),
    )
    assert len(ecg.statements) == count


def test_beat_times_in_samples_are_told_from_milliseconds():
    ecg = read_with(muse, XML.replace(">882<", ">441<").replace(">450<", ">225<").encode()).ecg
    assert (ecg.measurements[Measurement.RR], ecg.marks[-1].start) == (882, 0.45)


@pytest.mark.parametrize(
    ("text", "born", "order", "day"),
    [
        ("03-04-2024", "01-02-1950", "dmy", date(2024, 3, 4)),
        ("03-04-2024", "25-02-1950", None, date(2024, 4, 3)),
        ("3.4.2024", "", None, date(2024, 4, 3)),
        ("2024-03-04", "", None, date(2024, 3, 4)),
        ("03/04/2024", "", "dmy", date(2024, 4, 3)),
        ("03/04/2024", "", "mdy", date(2024, 3, 4)),
        ("03/04/2024", "", None, None),
        ("02-30-2024", "", None, None),
    ],
)
def test_dates_are_read_or_left_out_with_a_note(text, born, order, day):
    ecg = read_with(muse, muse_xml(date=text, born=born).encode(), date_order=order).ecg
    assert (ecg.acquisition.time and ecg.acquisition.time.date()) == day
    assert bool(ecg.provenance.notes) == (day is None)


def test_a_decimal_comma_and_a_twelve_hour_clock_change_nothing():
    ecg = read_with(muse, XML.replace("4.88", "4,88").replace("09:26:53", "9:26:53 PM").encode()).ecg
    assert (ecg.traces[0].resolution, ecg.acquisition.time.hour) == (4.88, 21)


def test_an_electrode_off_holds_the_ecg():
    reading = read_with(muse, XML.replace("V4</LeadID><LeadOff>FALSE", "V4</LeadID><LeadOff>TRUE").encode())
    assert reading.reasons == ["The cart reports an electrode off in V4."]


def test_two_rhythm_recordings_are_both_kept_and_held():
    reading = read_with(muse, XML.replace(">Median<", ">Rhythm<").encode())
    assert len(reading.ecg.traces) == 24
    assert "2 rhythm recordings" in reading.reasons[0]


def test_pacemaker_spikes_are_marks():
    spikes = "<PaceSpikes><IndexOffsets>10 510</IndexOffsets></PaceSpikes></Waveform></RestingECG>"
    ecg = read_with(muse, XML.replace("</Waveform></RestingECG>", spikes).encode()).ecg
    assert [mark.start for mark in ecg.marks if mark.kind == "pacemaker"] == [0.02, 1.02]


def test_an_id_that_could_not_be_decoded_is_a_conflict():
    assert read_with(muse, XML.replace("0042", "00\x0242").encode()).ecg.identity.conflicts


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("<WaveFormData>", "<WaveFormData>AAAA", "checksum"),
        ("<WaveFormData>", "<WaveFormData>*", "Base64"),
        ("Total>1000", "Total>1200", "1200 samples"),
        ("MICROVOLTS", "COUNTS", "amplitude scale"),
        ("Base>500", "Base>0", "sampling rate"),
        (">Rhythm<", ">Median<", "median beats but no rhythm"),
    ],
)
def test_damage_is_refused_by_name(old, new, reason):
    with pytest.raises(RefusedError, match=reason):
        read_with(muse, XML.replace(old, new).encode())


@settings(max_examples=150)
@given(mutations(muse_xml(0.1).encode(), XML_VALUES))
def test_a_mutated_file_is_read_or_refused(data):
    assert_read_or_refused(muse, data)


def test_too_many_samples_are_refused_before_parsing(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 1000)
    with pytest.raises(RefusedError, match="limit"):
        read_with(muse, b"<RestingECG>" + b"AAAA" * 700)
