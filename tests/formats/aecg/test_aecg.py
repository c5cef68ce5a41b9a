import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from lxml import etree

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError, WriteError
from gateway.ecg.notices import notices_of
from gateway.ecg.options import WriteOptions
from gateway.ecg.patient import Age, Patient
from gateway.ecg.quantize import to_digits
from gateway.ecg.record import Acquisition, Ecg, Mark, MarkKind, Measurement
from gateway.ecg.trace import Trace, simultaneous_groups, unbroken
from gateway.formats.aecg import reader, writer
from gateway.formats.aecg.codes import lead_code
from gateway.formats.common import mdc
from tests.support.needs import corpus
from tests.support.records import (
    DIGEST,
    assert_read_or_refused,
    assert_same_signal,
    full_record,
    mutations,
    printout,
    read_with,
    with_gap,
    worded_record,
)
from tests.support.validators import aecg_schema_errors
from tests.support.vendor_files import XML_VALUES

TINY = Ecg((Trace("II", [1, 2, -3], 500, resolution=1),))


def write(ecg):
    return writer.write(ecg, WriteOptions())


def foreign(ecg, *changes):
    text = write(ecg).decode().replace("Converted by", "")
    for old, new in changes:
        text, count = re.subn(old, new, text)
        assert count
    return read_with(reader, text.encode()).ecg


@pytest.mark.parametrize("ecg", [worded_record(), printout(3, ["II"]), TINY])
def test_the_schema_accepts_the_output(ecg):
    assert aecg_schema_errors(write(ecg)) == []
    assert aecg_schema_errors(write(ecg).replace(b"componentOf", b"partOf"))


def test_every_field_comes_back():
    ecg = full_record()
    back = read_with(reader, write(ecg)).ecg
    for name in ("patient", "acquisition", "study", "measurements", "statements", "confirmed", "marks"):
        assert getattr(back, name) == getattr(ecg, name)
    assert_same_signal(back.traces, ecg.traces)
    assert_same_signal(back.medians, ecg.medians)
    assert [trace.lead for trace in back.traces if trace.derived] == ["III"]
    assert back.provenance.made_from == DIGEST


@pytest.mark.parametrize("paced", [True, False, None])
def test_what_stands_beside_the_statements_comes_back(paced):
    ecg = replace(worded_record(), paced=paced)
    back = read_with(reader, write(ecg)).ecg
    for name in ("patient", "acquisition", "measurements", "statements", "marks", "notices", "other_text"):
        assert getattr(back, name) == getattr(ecg, name)
    assert (back.urgent, back.confirmed_by, back.paced) == (True, ecg.confirmed_by, paced)
    assert (back.provenance.layout, back.text_by_ocr) == ("3x4+1", True)


def test_notices_and_other_text_are_no_annotations():
    ecg = worded_record()
    root = etree.fromstring(write(ecg))
    observed = [value.text for value in root.iterfind(".//{*}relatedObservation/{*}value")]
    annotated = "".join(text for node in root.iter("{*}annotationSet") for text in node.itertext())
    assert ecg.statements[0] in annotated
    for line in (*notices_of(ecg), *ecg.other_text):
        assert line in observed and line not in annotated


def test_the_id_follows_from_the_content():
    ecg = worded_record()
    changes = [{}, {"statements": ("Other",)}, {"confirmed": False}, {"notices": ()}, {"medians": ()}]
    ids = {etree.fromstring(write(replace(ecg, **change)))[0].get("root") for change in changes}
    assert len(ids) == len(changes)
    assert write(worded_record()) == write(ecg)


def test_our_own_file_is_read_as_its_archived_page_shows_it():
    term = mdc.QTC_FRIDERICIA
    mark = Mark(MarkKind.NOTE, term.name, code=term.code, value=401, unit="ms")
    ecg = replace(TINY, measurements={Measurement.PR: 160}, marks=(mark,))
    back = read_with(reader, write(ecg).replace(b'"160"', b'"999"')).ecg
    assert (back.measurements, back.marks) == ({"pr": 999}, (mark,))
    assert foreign(ecg, ('"160"', '"999"')).measurements == {"qtc": 401, "qtc_fridericia": 401}


def test_there_is_one_sequence_set_for_each_group_of_unbroken_traces():
    ecg = printout(3, ["II"])
    first = replace(ecg.traces[0], samples=ecg.traces[0].samples + 0.3)
    ecg = replace(
        ecg,
        traces=(first, *ecg.traces[1:-1], with_gap(ecg.traces[-1], 0, 100), with_gap(ecg.traces[3], 5, 9)),
    )

    def shape(groups):
        return [
            [(t.lead, round(t.start, 6), len(t.samples), to_digits(t).origin) for t in group]
            for group in groups
        ]

    assert shape(reader.sequence_sets(write(ecg))) == shape(simultaneous_groups(unbroken(ecg.traces)))


def test_unusual_leads_and_names_keep_their_spelling():
    leads = ["-aVR", "V4R", "ES <1>"]
    ecg = Ecg(tuple(replace(TINY.traces[0], lead=lead) for lead in leads), Patient(ideographic="山田^花子"))
    back = read_with(reader, write(ecg)).ecg
    assert (back.leads, back.patient) == (leads, ecg.patient)
    assert lead_code("aVR") == "MDC_ECG_LEAD_AVR"


def test_an_id_that_xml_cannot_hold_is_an_error_and_other_text_is_mended():
    with pytest.raises(WriteError, match="patient ID"):
        write(replace(TINY, patient=Patient("12\x003")))
    assert read_with(reader, write(replace(TINY, statements=("a\x00b\udc80c",)))).ecg.statements == ("a b c",)


def test_units_origins_and_decimal_digits_are_applied():
    changes = [
        ('<scale value="1" unit="uV"', '<scale value="0.00488" unit="mV"'),
        ('origin value="0"', 'origin value="10"'),
    ]
    trace = foreign(TINY, *changes, ('"0.002" unit="s"', '"3.333333" unit="ms"')).traces[0]
    np.testing.assert_allclose(trace.samples, [14.88, 19.76, -4.64])
    assert (trace.rate, trace.resolution) == (300, 4.88)
    assert foreign(TINY, ("1 2 -3", "1.5 2.25 -3")).traces[0].resolution == 0.01


def test_the_first_sample_starts_the_axis_whatever_the_series_says():
    ecg = foreign(full_record(), (r'<low value="2024[^"]*"', '<low value="202403140926"'))
    assert (ecg.traces[0].start, ecg.acquisition.time) == (0, datetime(2024, 3, 14, 9, 26))


def test_a_vendors_id_element_and_a_plain_name_are_read():
    person = (
        "<subjectDemographicPerson><name>Roe, Ann</name><PatientID>77</PatientID></subjectDemographicPerson>"
    )
    assert foreign(TINY, ("<subjectDemographicPerson/>", person)).patient == Patient("77", "Roe", "Ann")


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("1 2 -3", "1 nan -3", "not a number"),
        ("1 2 -3", "1 2-3", "not a number"),
        ("1 2 -3", "1 1e999", "impossible"),
        ("1 2 -3", "", "no ECG signal"),
        ('unit="uV"', 'unit="mmHg"', "not calibrated"),
        ('scale value="1"', 'scale value=""', "amplitude scale"),
        ('increment value="0.002"', 'increment value="0"', "how far apart"),
        ('head value="0"', 'head value="1e9"', "limit"),
    ],
)
def test_a_signal_in_doubt_is_refused(old, new, reason):
    with pytest.raises(RefusedError, match=reason):
        foreign(TINY, (old, new))


@pytest.mark.parametrize("digits", [b"1 2", b""])
def test_a_lead_that_lost_samples_holds_the_ecg(digits):
    ecg = Ecg(tuple(replace(TINY.traces[0], lead=lead) for lead in ("I", "II", "V1")))
    assert read_with(reader, write(ecg)).checks == ()
    (check,) = read_with(reader, write(ecg).replace(b"1 2 -3", digits, 1)).checks
    assert (check.passed, check.leads) == (False, ("I",))


def test_the_annotations_of_hl7s_example():
    ecg = read_with(reader, corpus("digital/aecg_hl7_example.xml").read_bytes()).ecg
    assert (ecg.measurements[Measurement.QT], ecg.measurements[Measurement.QRS_AXIS]) == (420, -61)
    assert (ecg.statements, ecg.patient.age) == (("Sinus rhythm",), Age(46))
    assert len(ecg.other_text) == 1 and "dizzy" in ecg.other_text[0]
    beats = [mark for mark in ecg.marks if mark.kind is MarkKind.BEAT]
    assert (len(beats), beats[0].start, beats[0].end) == (12, 0.122, 0.69)
    assert ("R wave peak", 0.332, ("I",)) in [(mark.text, mark.start, mark.leads) for mark in ecg.marks]
    assert read_with(reader, write(ecg)).ecg.marks == ecg.marks


def annotation_set(*annotations, author=""):
    person = f"<author><assignedPerson><name>{author}</name></assignedPerson></author>" if author else ""
    parts = "".join(f"<component><annotation>{text}</annotation></component>" for text in annotations)
    return f"<subjectOf><annotationSet>{person}{parts}</annotationSet></subjectOf>"


def statement(text):
    return f'<code code="MDC_ECG_INTERPRETATION_STATEMENT"/><value>{text}</value>'


def annotated(rhythm, median=""):
    changes = ("<derivation>", f"{rhythm}<derivation>"), ("</derivedSeries>", f"{median}</derivedSeries>")
    return foreign(replace(TINY, medians=TINY.traces), *changes)


def test_the_statements_of_the_rhythm_and_of_the_median_beat_make_one_report():
    ecg = annotated(
        annotation_set(statement("Flutter")), annotation_set(*map(statement, ["Flutter", "LBBB"]))
    )
    assert (ecg.statements, ecg.marks) == (("Flutter", "LBBB"), ())


def test_a_physicians_report_displaces_the_devices_on_any_series():
    signed = annotation_set(statement("Artefact"), statement("Confirmed report"), author="Ann Roe")
    ecg = annotated(annotation_set(statement("Flutter")), signed)
    assert (ecg.statements, ecg.confirmed_by) == (("Artefact",), "Ann Roe")
    assert [mark.text for mark in ecg.marks] == ["Flutter"]


def test_what_was_not_measured_and_an_empty_list_of_spikes_are_absent():
    ecg = annotated(
        annotation_set(
            '<code code="MDC_ECG_TIME_PD_PR"/><value value="-32768" unit="ms"/>',
            '<code code="RV5"/><value value="-32768" unit="uV"/>',
            '<code code="MDC_ECG_WAVP"/><value code="MDC_ECG_WAVP_PACE"/><support><supportingROI/></support>',
        ),
        annotation_set('<code code="MDC_ECG_TIME_PD_PR"/><value value="0.16" unit="s"/>'),
    )
    assert (ecg.measurements, ecg.marks, ecg.statements) == ({"pr": 160}, (), ())


def small_record():
    ecg = full_record(seconds=0.02)
    return replace(ecg, traces=ecg.traces[:2], medians=ecg.medians[:1])


@pytest.mark.parametrize("stamp", [b"Converted by", b""])
def test_a_mutated_file_is_read_or_refused(stamp):
    @settings(max_examples=100)
    @given(mutations(write(small_record()).replace(b"Converted by", stamp), XML_VALUES))
    def check(data):
        assert_read_or_refused(reader, data)

    check()


@pytest.mark.parametrize(("separator", "encoding"), [(" ", "utf-8"), ("\t", "utf-8"), ("\r\n", "utf-16")])
def test_too_many_samples_are_refused_before_parsing(monkeypatch, separator, encoding):
    monkeypatch.setattr(limits, "SAMPLES", 1000)
    with pytest.raises(RefusedError, match="limit"):
        read_with(reader, f"<AnnotatedECG><digits>{f'-7{separator}' * 1001}".encode(encoding))


def test_a_first_sample_at_another_time_is_noted():
    ecg = replace(TINY, acquisition=Acquisition(datetime(2024, 3, 14, 9, 26, 53)))
    assert not foreign(ecg).provenance.notes
    moved = foreign(ecg, ('head value="2024031409', 'head value="2024031410'))
    assert moved.acquisition.time == ecg.acquisition.time
    assert "different times" in moved.provenance.notes[0]
