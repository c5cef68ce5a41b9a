from dataclasses import replace
from datetime import datetime
from io import BytesIO

import numpy as np
import pydicom
import pytest
from pydicom.uid import GeneralECGWaveformStorage as General
from pydicom.uid import TwelveLeadECGWaveformStorage as TwelveLead

from gateway.ecg.errors import WriteError
from gateway.ecg.options import WriteOptions
from gateway.ecg.patient import Patient
from gateway.ecg.record import Acquisition, DicomReference, Ecg, Provenance, Recovery, Study
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace
from gateway.ecg.uids import instance_uid, study_uid
from gateway.formats.dicom import common, reader, writer
from tests.support.records import DIGEST, assert_same_signal, full_record, printout, read_with, with_gap
from tests.support.validators import dciodvfy_errors

SHORT = synthetic_ecg(seconds=1)
STYLES = ("viewer", "columns")


def write(ecg, **options):
    return writer.write(ecg, WriteOptions(**options))


def dataset_of(ecg, **options):
    return pydicom.dcmread(BytesIO(write(ecg, **options)))


def changed(ecg, change):
    return replace(ecg, traces=tuple(change(n, trace) for n, trace in enumerate(ecg.traces)))


def rows(count):
    trace = synthetic_ecg(seconds=2 * count).traces[0]
    return Ecg(tuple(trace.part(1000 * row, 1000 * row + 990) for row in range(count)))


RECORDS = {
    "12 leads": (SHORT, TwelveLead, [12]),
    "with medians": (full_record(), General, [12, 12]),
    "long": (replace(SHORT, traces=synthetic_ecg(seconds=33).traces[:2]), General, [2]),
    "3x4": (printout(), TwelveLead, [3, 3, 3, 3]),
    "3x4+1": (printout(3, ["II"]), TwelveLead, [3, 3, 3, 3, 1]),
    "3x4+3": (printout(3, ["V1", "II", "V5"]), TwelveLead, [2, 3, 2, 2, 3]),
    "6x2+1": (printout(6, ["II"]), TwelveLead, [6, 6, 1]),
    "3x5+1": (printout(3, ["II"], ["V3R", "V4R", "V7"]), General, [15]),
    "ragged": (
        changed(printout(3, ["II"]), lambda n, t: t.part(n % 2, len(t.samples) - n % 3)),
        TwelveLead,
        None,
    ),
    "between samples": (
        changed(printout(), lambda n, t: replace(t, start=t.start + n * 0.0003)),
        TwelveLead,
        [3] * 4,
    ),
    "gaps": (changed(printout(3, ["II"]), lambda n, t: with_gap(t, 100, 200)), TwelveLead, [3, 3, 3, 3, 1]),
    "rows of one lead": (rows(6), TwelveLead, [1]),
    "30 channels": (Ecg(tuple(replace(SHORT.traces[0], lead=f"E{n}") for n in range(30))), General, [24, 6]),
}


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.parametrize("style", STYLES)
def test_every_sample_is_kept_in_a_valid_object_within_its_class_limits(name, style, tmp_path):
    ecg, sop_class, channels = RECORDS[name]
    data = write(ecg, dicom_style=style)
    dataset = pydicom.dcmread(BytesIO(data))
    counts = [group.NumberOfWaveformChannels for group in dataset.WaveformSequence]
    if style == "viewer":
        assert counts == {"with medians": [12, 12], "30 channels": [24, 6]}.get(name, [len(ecg.leads)])
    else:
        assert (dataset.SOPClassUID, counts) == (sop_class, channels or counts)
    if dataset.SOPClassUID == TwelveLead:
        assert len(counts) <= 5
        assert sum(counts) <= 13
        assert all(group.NumberOfWaveformSamples <= 16384 for group in dataset.WaveformSequence)
    else:
        assert len(counts) <= 4
        assert max(counts) <= 24
    assert_same_signal(read_with(reader, data).ecg.traces, ecg.traces)
    (tmp_path / "out.dcm").write_bytes(data)
    assert dciodvfy_errors(tmp_path / "out.dcm") == []


def test_the_validator_finds_a_fault(tmp_path):
    dataset = dataset_of(SHORT)
    del dataset.Modality
    dataset.save_as(tmp_path / "out.dcm")
    assert dciodvfy_errors(tmp_path / "out.dcm")


def test_pydicom_sees_a_printouts_columns_at_their_times_and_marked_as_derived():
    ecg = printout(3, ["II"], recovery=Recovery.SCAN)
    dataset = dataset_of(ecg, dicom_style="columns")
    groups = dataset.WaveformSequence
    assert [group.MultiplexGroupTimeOffset for group in groups] == [0, 2500, 5000, 7500, 0]
    assert {group.WaveformOriginality for group in groups} == {"DERIVED"}
    assert groups[0].ChannelDefinitionSequence[0].ChannelDerivationDescription == "Traced from a scan"
    np.testing.assert_array_equal(dataset.waveform_array(2)[:, 1], ecg.longest("V2").samples)
    cart, gateway = dataset.ContributingEquipmentSequence
    assert cart.ManufacturerModelName == "signal generator"
    assert DIGEST in gateway.ContributionDescription


def test_a_column_that_differs_from_its_strip_is_no_copy():
    ecg = changed(
        printout(3, ["V1", "II", "V5"]), lambda n, t: replace(t, samples=-t.samples) if n == 1 else t
    )
    for style in STYLES:
        back = read_with(reader, write(ecg, dicom_style=style)).ecg
        assert sorted(trace.seconds for trace in back.traces if trace.lead == "II") == [2.5, 10]


@pytest.mark.parametrize("style", STYLES)
def test_every_field_comes_back(style):
    ecg = full_record()
    back = read_with(reader, write(ecg, dicom_style=style)).ecg
    for name in ("patient", "acquisition", "study", "measurements", "statements", "confirmed", "marks"):
        assert getattr(back, name) == getattr(ecg, name)
    assert_same_signal(back.medians, ecg.medians)
    assert [trace.lead for trace in back.traces if trace.derived] == ["III"]
    assert back.provenance.made_from == DIGEST


@pytest.mark.parametrize(("rate", "written"), [(100, 200), (71, 213), (2000, 1000), (1024, 1000)])
def test_a_rate_outside_the_limits_is_resampled_and_says_so(rate, written):
    trace = Trace("II", 500 * np.sin(np.arange(2 * rate) * 30 / rate), rate)
    dataset = dataset_of(Ecg((trace,)))
    (group,) = dataset.WaveformSequence
    assert (group.SamplingFrequency, group.WaveformOriginality) == (written, "DERIVED")
    assert group.ChannelDefinitionSequence[0].ChannelDerivationDescription == f"Resampled from {rate} Hz"
    wanted = 500 * np.sin(np.arange(group.NumberOfWaveformSamples) * 30 / written)
    np.testing.assert_allclose(dataset.waveform_array(0)[20:-20, 0], wanted[20:-20], atol=2)


def test_a_range_beyond_16_bits_is_rounded_and_says_so():
    dataset = dataset_of(Ecg((Trace("II", [-9000, 0.1, 9000], 500, resolution=0.1),)))
    assert "Rounded" in dataset.WaveformSequence[0].ChannelDefinitionSequence[0].ChannelDerivationDescription
    np.testing.assert_allclose(dataset.waveform_array(0)[:, 0], [-9000, 0.1, 9000], atol=0.2)


def test_a_pushed_objects_waveform_is_a_new_series_of_its_study():
    source = DicomReference(pydicom.uid.EncapsulatedPDFStorage, "1.2.3.5", "1.2.3.6")
    dataset = dataset_of(replace(full_record(), provenance=Provenance(dicom=source)))
    assert (dataset.StudyInstanceUID, dataset.AccessionNumber) == ("1.2.3.4", "ACC1")
    assert dataset.SeriesInstanceUID != source.series
    assert dataset.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID == "1.2.3.5"


def test_the_same_record_gives_the_same_bytes():
    assert write(full_record()) == write(full_record()) == write(full_record(), single_group=True)


def test_other_bytes_get_another_uid_in_the_same_study():
    changes = [
        {},
        {"statements": ("Atrial flutter",)},
        {"notices": ("Lead V3 is off.",)},
        {"urgent": True},
        {"medians": SHORT.traces},
        {"patient": replace(SHORT.patient, middle="Q")},
    ]
    datasets = [dataset_of(replace(SHORT, **each), dicom_style=style) for each in changes for style in STYLES]
    uids = {dataset.SOPInstanceUID for dataset in datasets}
    assert len(uids) == len(datasets)
    assert uids == {dataset.file_meta.MediaStorageSOPInstanceUID for dataset in datasets}
    assert instance_uid(SHORT, "dicom") not in uids  # Ledgers hold other bytes under that one.
    assert {dataset.StudyInstanceUID for dataset in datasets} == {study_uid(SHORT)}


def test_an_unknown_style_is_an_error():
    with pytest.raises(WriteError, match="viewer, columns"):
        write(SHORT, dicom_style="rows")


def test_the_zone_is_written_and_holds_for_the_studys_time_too():
    acquired = datetime.fromisoformat("2024-03-14T09:26:53-05:00")
    study = Study(time=datetime.fromisoformat("2024-03-14T14:00:00+00:00"))
    ecg = replace(SHORT, acquisition=Acquisition(acquired), study=study)
    dataset = dataset_of(ecg)
    assert (dataset.TimezoneOffsetFromUTC, dataset.StudyTime) == ("-0500", "090000")
    assert read_with(reader, write(ecg)).ecg.study.time == study.time
    assert dataset_of(replace(ecg, study=Study())).TimezoneOffsetFromUTC == "-0500"
    assert "TimezoneOffsetFromUTC" not in dataset_of(SHORT)


@pytest.mark.parametrize("id", ["1" * 65, "12\\34", "12\n34"])
def test_a_patient_id_is_never_altered_to_fit(id):
    with pytest.raises(WriteError, match="patient ID"):
        write(replace(SHORT, patient=Patient(id)))


def test_awkward_text_and_unknown_times_give_a_valid_object(tmp_path):
    ecg = replace(
        SHORT,
        patient=Patient("1", "A^B=C\\D", "x" * 80),
        acquisition=Acquisition(institution="tab\there" * 20),
        study=Study("1.02.3.", accession="12345678901234567"),
        statements=("y" * 1500,),
    )
    (tmp_path / "out.dcm").write_bytes(write(ecg))
    assert dciodvfy_errors(tmp_path / "out.dcm") == []
    back = read_with(reader, write(ecg)).ecg
    assert (back.patient.family, back.acquisition.time, back.study.accession) == ("A B C/D", None, None)
    assert "".join(back.statements) == "y" * 1500
    assert "12345678901234567" in dataset_of(ecg).ContributingEquipmentSequence[0].ContributionDescription


@pytest.mark.parametrize("ecg", [SHORT, full_record(), replace(SHORT, patient=Patient(family="Müller 山田"))])
def test_header_is_encoded_as_pydicom_encodes_it(ecg):
    ours = common.encode_file(common.new_header(ecg, TwelveLead, "test"))
    assert ours == common.encode(common.new_dataset(ecg, TwelveLead, "test"))
