from dataclasses import replace
from datetime import datetime
from io import BytesIO

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from pydicom import Dataset, uid

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.options import WriteOptions
from gateway.ecg.record import Measurement
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.dicom import reader, writer
from gateway.formats.dicom.common import code_item
from gateway.formats.dicom.header import patient_of, study_of
from tests.support.needs import corpus
from tests.support.records import (
    assert_read_or_refused,
    assert_same_signal,
    full_record,
    mutations,
    read_with,
)

ECG = synthetic_ecg(seconds=2)


@pytest.fixture
def dataset():
    """As if from a cart."""
    dataset = pydicom.dcmread(BytesIO(writer.write(ECG, WriteOptions())))
    del dataset.ContributingEquipmentSequence
    return dataset


def saved(dataset, syntax=uid.ExplicitVRLittleEndian):
    dataset.file_meta.TransferSyntaxUID = syntax
    list(dataset.iterall())
    buffer = BytesIO()
    if syntax.is_little_endian:
        pydicom.dcmwrite(buffer, dataset)
    else:
        pydicom.dcmwrite(buffer, dataset, implicit_vr=False, little_endian=False, force_encoding=True)
    return buffer.getvalue()


def read(dataset):
    return read_with(reader, saved(dataset)).ecg


def channels(dataset):
    return dataset.WaveformSequence[0].ChannelDefinitionSequence


def change_samples(dataset, change):
    group = dataset.WaveformSequence[0]
    group.WaveformData = change(np.frombuffer(group.WaveformData, "<i2").reshape(-1, 12).copy()).tobytes()


@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.ExplicitVRBigEndian]
)
def test_every_transfer_syntax(dataset, syntax):
    if not syntax.is_little_endian:
        change_samples(dataset, np.ndarray.byteswap)
    assert_same_signal(read_with(reader, saved(dataset, syntax)).ecg.traces, ECG.traces)


def test_inflation_is_limited(dataset, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 1000)
    with pytest.raises(RefusedError, match="inflates"):
        read_with(reader, saved(dataset, uid.DeflatedExplicitVRLittleEndian))


def test_the_baseline_is_added_after_sensitivity_and_correction(dataset):
    channel = channels(dataset)[0]
    channel.ChannelSensitivityUnitsSequence = [code_item("mV", "UCUM", "millivolt")]
    channel.ChannelSensitivity, channel.ChannelSensitivityCorrectionFactor, channel.ChannelBaseline = (
        0.002,
        1.5,
        0.1,
    )
    np.testing.assert_allclose(read(dataset).traces[0].samples, ECG.traces[0].samples * 3 + 100)


def test_the_code_names_the_lead_and_the_text_only_stands_in(dataset):
    channels(dataset)[0].ChannelSourceSequence = [code_item("5.6.3-9-61", "SCPECG", "Lead I")]
    channels(dataset)[2].ChannelSourceSequence = [code_item("L1", "99CART", "LEAD I")]
    del channels(dataset)[2].ChannelLabel
    assert [trace.lead for trace in read(dataset).traces[:3]] == ["III", "II", "I"]


@pytest.mark.parametrize("mask", [0x0FFF, -1])
def test_twelve_bits_with_or_without_their_sign_extended(dataset, mask):
    change_samples(dataset, lambda table: table & mask)
    for channel in channels(dataset):
        channel.WaveformBitsStored = 12
    assert_same_signal(read(dataset).traces, ECG.traces)


def test_a_padding_value_of_zero_does_not_swallow_real_zeros(dataset):
    def pad(table):
        table[500:, 0] = 0
        table[499, 0] = 7
        return table

    change_samples(dataset, pad)
    dataset.WaveformSequence[0].add_new("WaveformPaddingValue", "OW", b"\0\0")
    traces = read(dataset).traces
    assert traces[0].seconds == 1
    assert_same_signal(traces[1:], ECG.traces[1:])


def test_a_hemodynamic_object_gives_its_ecg_channels(dataset):
    dataset.SOPClassUID = uid.HemodynamicWaveformStorage
    for channel in channels(dataset)[1:]:
        channel.ChannelSourceSequence = [code_item("G-DB22", "SRT", "Aortic pressure")]
        channel.ChannelSensitivityUnitsSequence = [code_item("mm[Hg]", "UCUM", "mmHg")]
        del channel.ChannelLabel
    ecg = read(dataset)
    assert (ecg.leads, ecg.provenance.notes) == (
        ["I"],
        ("Channel Aortic pressure is not a voltage and was left out.",),
    )
    channels(dataset)[0].ChannelSourceSequence = [code_item("7:1041", "MDC", "Fp1")]
    del channels(dataset)[0].ChannelLabel
    with pytest.raises(RefusedError, match="no ECG lead"):
        read(dataset)


def test_a_disconnected_channel_holds_the_ecg(dataset):
    channels(dataset)[7].ChannelStatus = "DISCONNECTED"
    assert read_with(reader, saved(dataset)).reasons == ["The file marks lead V2 as disconnected."]


@pytest.mark.parametrize(
    ("charset", "encoding"), [(None, "utf-8"), (None, "latin-1"), ("ISO_IR 100", "latin-1")]
)
def test_names_padded_with_nul_in_a_declared_or_undeclared_character_set(dataset, charset, encoding):
    dataset.SpecificCharacterSet = charset
    dataset.PatientName = "#" * 14
    data = saved(dataset).replace(b"#" * 14, "Müller^Jo".encode(encoding).ljust(14, b"\0"))
    patient = read_with(reader, data).ecg.patient
    assert (patient.family, patient.given) == ("Müller", "Jo")


def test_the_contents_time_stands_in_for_the_acquisitions(dataset):
    del dataset.AcquisitionDateTime
    dataset.TimezoneOffsetFromUTC = "+0100"
    assert read(dataset).acquisition.time == datetime.fromisoformat("2025-03-14T09:26:53+01:00")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda group: setattr(group, "NumberOfWaveformSamples", 1001), "fewer samples"),
        (lambda group: setattr(group, "NumberOfWaveformSamples", 2**31), "limit"),
        (lambda group: setattr(group, "SamplingFrequency", 0), "sampling rate"),
        (lambda group: setattr(group, "WaveformSampleInterpretation", "MB"), "not ECG samples"),
        (lambda group: setattr(group, "MultiplexGroupLabel", "MEDIAN"), "no rhythm"),
        (lambda group: group.ChannelDefinitionSequence.pop(), "describes 11"),
        (lambda group: delattr(group.ChannelDefinitionSequence[1], "ChannelSensitivity"), "II has no usable"),
    ],
)
def test_a_signal_in_doubt_is_refused(dataset, change, reason):
    change(dataset.WaveformSequence[0])
    with pytest.raises(RefusedError, match=reason):
        read(dataset)


def test_a_cut_file_and_another_kind_of_object_are_refused(dataset):
    with pytest.raises(RefusedError, match="cut short"):
        read_with(reader, saved(dataset)[:-10])
    del dataset.WaveformSequence
    dataset.SOPClassUID = uid.BasicTextSRStorage
    with pytest.raises(RefusedError, match="Basic Text SR"):
        read(dataset)


def test_a_worklist_answer_gives_patient_and_study():
    answer = Dataset()
    answer.PatientName, answer.PatientID, answer.PatientSex = "Roe^Ann==roe^an", "7", "U"
    answer.RequestedProcedureID, answer.RequestedProcedureDescription = "R1", "Resting ECG"
    patient, study = patient_of(answer), study_of(answer)
    assert (patient.given, patient.phonetic, patient.sex, patient.birth_date) == ("Ann", "roe^an", None, None)
    assert (study.id, study.description, study.uid) == ("R1", "Resting ECG", None)


def test_a_real_file_with_scp_codes_and_an_undeclared_padding_sample():
    ecg = read_with(reader, corpus("digital/dicom_rhythm_and_median.dcm").read_bytes()).ecg
    assert (ecg.measurements[Measurement.PR], ecg.measurements[Measurement.T_AXIS]) == (148, 86)
    assert [len(beat.samples) for beat in ecg.medians] == [599] * 12


SMALL = full_record(seconds=0.02)


@settings(max_examples=150)
@given(
    mutations(
        writer.write(replace(SMALL, traces=SMALL.traces[:2], medians=SMALL.medians[:1]), WriteOptions())
    )
)
def test_a_mutated_file_is_read_or_refused(data):
    assert_read_or_refused(reader, data)


@pytest.mark.parametrize(
    ("value", "meaning"),
    [
        ("MDC_ECG_LEAD_II", "Channel"),
        ("131074", "Channel"),
        ("2:0", "Lead_II"),
        ("17", "Lead II (Einthoven)"),
        ("17", "ECG II"),
    ],
)
def test_a_lead_is_known_by_other_codes_and_spellings(dataset, value, meaning):
    channel = channels(dataset)[1]
    channel.pop("ChannelLabel", None)
    channel.ChannelSourceSequence = [code_item(value, "MDC", meaning)]
    assert read(dataset).leads == ECG.leads


def test_a_label_that_contradicts_its_code_is_noted(dataset):
    channels(dataset)[7].ChannelLabel = "V3"
    ecg = read(dataset)
    assert ecg.leads == ECG.leads
    assert ecg.provenance.notes == ("The channel labelled V3 has the code of V2; the code is used.",)


def test_samples_beyond_the_stated_number_are_not_dropped_in_silence(dataset):
    change_samples(dataset, lambda table: np.vstack([table, np.zeros_like(table)]))
    assert read_with(reader, saved(dataset)).verdict == "pass"
    dataset.WaveformSequence[0].NumberOfWaveformSamples //= 2
    assert "more samples than it states" in read_with(reader, saved(dataset)).reasons[0]


def test_an_offset_from_midnight_is_no_gap(dataset):
    dataset.WaveformSequence[0].MultiplexGroupTimeOffset = 34_013_000
    ecg = read(dataset)
    assert_same_signal(ecg.traces, ECG.traces)
    assert "34013 s" in ecg.provenance.notes[0]


def test_a_name_that_cannot_be_decoded_is_noted(dataset):
    dataset.PatientName = "Mxller"
    ecg = read_with(reader, saved(dataset).replace(b"Mxller", b"M\xfcller")).ecg
    assert "name" in ecg.provenance.notes[0]


@pytest.mark.parametrize(("label", "is_median"), [(None, True), ("ZYKLUS", True), ("RHYTHM", False)])
def test_a_short_group_of_the_same_leads_holds_median_beats(label, is_median):
    ecg = synthetic_ecg(seconds=3)
    ecg = replace(ecg, medians=tuple(trace.part(0, 600) for trace in ecg.traces))
    dataset = pydicom.dcmread(BytesIO(writer.write(ecg, WriteOptions())))
    dataset.WaveformSequence[1].update({"MultiplexGroupLabel": label, "WaveformOriginality": "ORIGINAL"})
    assert len(read(dataset).medians) == (12 if is_median else 0)
