"""The default DICOM style, as a viewer sees it that reads only the first group and ignores padding."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pydicom
import pytest

from gateway.convert import read, write
from gateway.ecg.leads import LIMB_LEADS, STANDARD_LEADS
from gateway.ecg.record import Ecg, Mark, MarkKind, Provenance, Recovery
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace
from tests.support.command import run_command
from tests.support.records import assert_same_signal, printout, with_gap
from tests.support.validators import dciodvfy_errors

ECG = synthetic_ecg(seconds=2)


class Written:
    def __init__(self, ecg):
        self.data = write(ecg, "dicom")
        self.dataset = pydicom.dcmread(BytesIO(self.data))
        self.groups = self.dataset.WaveformSequence
        self.channels = self.groups[0].ChannelDefinitionSequence
        self.leads = [
            each.ChannelSourceSequence[0].CodeMeaning.removeprefix("Lead ") for each in self.channels
        ]
        (self.step,) = {float(channel.ChannelSensitivity) for channel in self.channels}
        self.digits = np.frombuffer(self.groups[0].WaveformData, "<i2").reshape(-1, len(self.leads)).T
        self.shown = dict(zip(self.leads, self.digits * self.step, strict=True))
        annotations = self.dataset.get("WaveformAnnotationSequence", [])
        texts = [" ".join(item.get("UnformattedTextValue", "").split()) for item in annotations]
        self.gap_notices = [text for text in texts if "asystole" in text]
        self.back = read(self.data).ecg


def only(*leads, **renamed):
    kept = (trace for trace in ECG.traces if trace.lead in leads)
    return replace(ECG, traces=tuple(replace(t, lead=renamed.get(t.lead, t.lead)) for t in kept))


def sine(lead, step, peak=1000, origin=0.0, rate=500, count=1000, start=0.0):
    digits = np.rint(peak / step * np.sin(np.arange(count) * 20 / rate))
    return Trace(lead, origin + step * digits, rate, start, step)


def test_a_printout_has_twelve_leads_over_the_whole_time_and_flat_gaps():
    ecg = printout(3, ["II"])
    written = Written(ecg)
    assert (len(written.groups), written.leads) == (1, list(STANDARD_LEADS))
    np.testing.assert_array_equal(written.shown["II"], ecg.longest("II").samples)
    np.testing.assert_array_equal(written.shown["V2"][2500:3750], ecg.longest("V2").samples)
    assert set(written.shown["V2"][:2500]) == set(written.shown["V2"][3750:]) == {0.5}
    assert written.groups[0].WaveformPaddingValue == b"\1\0"
    assert np.count_nonzero(written.digits % 2) == 11 * 3750
    assert_same_signal(written.back.traces, ecg.traces)
    assert {trace.resolution for trace in written.back.traces} == {1}


def test_one_annotation_names_the_gaps_and_is_not_read_back():
    written = Written(printout(3, ["II"]))
    assert written.gap_notices == [
        "Notice: Flat lines are not asystole where the lead was not printed: I, III 2.5-10 s; "
        "aVR, aVL, aVF 0-2.5, 5-10 s; V1, V2, V3 0-5, 7.5-10 s; V4, V5, V6 0-7.5 s."
    ]
    assert (written.back.statements, written.back.notices) == (printout().statements, ())
    assert Written(ECG).gap_notices == []


def test_hundreds_of_dropouts_still_give_one_valid_annotation(tmp_path):
    traces = []
    for number, trace in enumerate(synthetic_ecg(seconds=30, rate=250).traces):
        is_absent = (np.arange(len(trace.samples)) % (100 + number)) < 40
        traces.append(replace(trace, samples=np.where(is_absent, np.nan, trace.samples)))
    written = Written(Ecg(tuple(traces)))
    (notice,) = written.gap_notices
    assert "not recorded" in notice and "; V6 0.3-0.4, " in notice and notice.endswith("and more.")
    (tmp_path / "out.dcm").write_bytes(written.data)
    assert dciodvfy_errors(tmp_path / "out.dcm") == []


def test_leads_have_the_carts_codes_and_the_standards_beside_them():
    source = Written(ECG).channels[2].ChannelSourceSequence[0]
    assert (source.CodeValue, source.CodingSchemeDesignator, source.CodingSchemeVersion) == (
        "5.6.3-9-61",
        "SCPECG",
        "1.3",
    )
    assert source.EquivalentCodeSequence[0].CodeValue == "2:61"


def test_a_missing_lead_keeps_its_place_and_extra_leads_follow():
    ecg = only(*STANDARD_LEADS, V3="V7")
    written = Written(ecg)
    assert written.leads == [*STANDARD_LEADS, "V7"]
    assert np.ptp(written.shown["V3"]) == 0
    assert written.gap_notices[0].endswith("not recorded: V3 0-2 s.")
    assert written.back.leads == ecg.leads


def test_right_sided_and_inverted_leads_take_the_places_that_they_left_free():
    written = Written(only(*STANDARD_LEADS, aVR="-aVR", V4="V4R"))
    assert written.leads == ["I", "II", "III", "-aVR", "aVL", "aVF", "V1", "V2", "V3", "V4R", "V5", "V6"]


@pytest.mark.parametrize("leads", [("II",), ("II", "V1"), LIMB_LEADS])
def test_a_record_of_few_leads_gets_no_flat_ones(leads):
    assert Written(only(*leads)).leads == list(leads)


def test_a_column_that_differs_from_its_strip_leaves_the_first_group_at_twelve():
    ecg = printout(3, ["II"])
    first, column, *rest = ecg.traces
    written = Written(replace(ecg, traces=(first, replace(column, samples=-column.samples), *rest)))
    assert [group.NumberOfWaveformChannels for group in written.groups] == [12, 1]
    np.testing.assert_array_equal(written.shown["II"], ecg.longest("II").samples)


def test_rows_of_a_strip_that_start_between_samples_share_a_channel():
    rows = (sine("I", 1, start=0), sine("I", 1, peak=500, start=1.9967), sine("I", 1, peak=200, start=4.0))
    written = Written(Ecg(rows, provenance=Provenance(Recovery.SCAN)))
    assert (len(written.groups), written.leads) == (1, ["I"])
    assert [part.max() for part in np.split(written.shown["I"], 3)] == [1000, 500, 200]


@pytest.mark.parametrize(
    "traces",
    [
        (sine("I", 4.88), sine("II", 2.44)),
        (sine("I", 1), sine("II", 2.5, count=400)),
        (sine("I", 50, origin=20), sine("II", 5, origin=-1.3, count=400)),
        (sine("I", 1, peak=100, origin=9000, count=400), sine("II", 1)),
        (with_gap(sine("I", 0.25, peak=8000), 100, 300),),
    ],
    ids=["halves", "common divisor", "origins", "far from zero", "all 16 bits"],
)
def test_steps_and_origins_stay_exact_at_one_sensitivity(traces):
    written = Written(Ecg(traces))
    assert len(written.groups) == 1
    assert_same_signal(written.back.traces, traces)
    assert [trace.resolution for trace in written.back.traces] == [trace.resolution for trace in traces]
    for trace in traces:
        wanted = np.zeros(1000)
        wanted[: len(trace.samples)] = np.nan_to_num(trace.samples)
        np.testing.assert_allclose(written.shown[trace.lead], wanted, atol=0.5)


@pytest.mark.parametrize(
    "second",
    [sine("II", 1, rate=250, count=500), sine("II", 1.2345), sine("II", 1, origin=40_001)],
    ids=["another rate", "no common step", "beyond 16 bits"],
)
def test_samples_that_the_first_group_cannot_hold_exactly_follow_in_another(second):
    ecg = Ecg((sine("I", 1), second), medians=(sine("I", 1, count=300),))
    written = Written(ecg)
    assert [group.MultiplexGroupLabel for group in written.groups] == ["RHYTHM", "MEDIAN BEAT", "RHYTHM"]
    assert written.groups[0].WaveformOriginality == "DERIVED"
    shown = second.at(np.arange(990) / 500)
    np.testing.assert_allclose(written.shown["II"][:990], shown, atol=2.5)
    assert_same_signal(written.back.traces, ecg.traces)
    assert len(written.back.traces) == 2


def test_marks_refer_to_their_channels_and_only_notes_are_text():
    marks = (
        Mark(MarkKind.BEAT, "Odd beat", 6.0, leads=("V2",)),
        Mark(MarkKind.NOTE, "QT Interval", leads=("V5",), value=412, unit="ms"),
        Mark(MarkKind.NOTE, "Patient moved", 1.0),
    )
    written = Written(replace(printout(), marks=marks))
    beat, interval, note = written.dataset.WaveformAnnotationSequence[-3:]
    assert (beat.ReferencedWaveformChannels, beat.ReferencedSamplePositions) == ([1, 8], 3001)
    assert ["UnformattedTextValue" in item for item in (beat, interval, note)] == [False, False, True]
    assert interval.ConceptNameCodeSequence[0].CodeMeaning == "QT Interval (mark)"
    assert written.back.marks == marks


@pytest.mark.parametrize(("flags", "groups"), [(["--single-group"], 1), (["--dicom-style", "columns"], 4)])
def test_the_command_line_chooses_the_style(flags, groups, tmp_path):
    (tmp_path / "x.xml").write_bytes(write(printout(), "aecg"))
    run_command("convert", tmp_path / "x.xml", "--to", "dicom", "-o", tmp_path, *flags, check=True)
    assert len(pydicom.dcmread(tmp_path / "x.dcm").WaveformSequence) == groups
