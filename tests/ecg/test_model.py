from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.ecg.leads import canonical_lead, in_lead_order
from gateway.ecg.patient import Patient, contradictions, is_masked
from gateway.ecg.quantize import SIGNED_16_BITS, to_digits
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace, simultaneous_groups, unbroken
from gateway.ecg.uids import instance_uid, study_uid


@pytest.mark.parametrize(
    ("text", "lead"),
    [("AVR", "aVR"), ("Lead II", "II"), ("Ⅲ", "III"), ("−aVR", "-aVR"), ("v4r", "V4R"), ("IV", None)],
)
def test_lead_spellings(text, lead):
    assert canonical_lead(text) == lead


def test_lead_order_puts_unknown_channels_last():
    assert in_lead_order(["Resp", "V1", "aVF", "I", "V1"]) == ["I", "aVF", "V1", "Resp"]


def test_samples_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        Trace("I", np.zeros(3), 500).samples[0] = 1


def test_gaps_split_a_trace_and_keep_its_times():
    pieces = unbroken([Trace("I", np.array([np.nan, 1, 2, np.nan, 4]), 10, start=1)])
    assert [(piece.start, list(piece.samples)) for piece in pieces] == [(1.1, [1, 2]), (1.4, [4])]


def test_columns_of_a_printout_are_separate_groups():
    traces = [Trace(lead, np.zeros(5), 500, start) for lead, start in [("I", 0), ("aVR", 2.5), ("II", 0)]]
    assert [[trace.lead for trace in group] for group in simultaneous_groups(traces)] == [
        ["I", "II"],
        ["aVR"],
    ]


@given(
    st.lists(st.integers(-32000, 32000), min_size=1, max_size=20),
    st.sampled_from([0.25, 1, 2.5, 4.88]),
    st.sampled_from([0, 0.1, -7.3, 500_000]),
)
def test_digits_give_the_samples_back(values, step, origin):
    trace = Trace("I", origin + step * np.array(values), 500, resolution=step)
    digits = to_digits(trace, SIGNED_16_BITS)
    assert np.abs(digits.values).max() <= SIGNED_16_BITS
    assert not digits.coarsened
    np.testing.assert_allclose(digits.origin + digits.step * digits.values, trace.samples, atol=1e-6)


def test_a_range_past_the_limit_is_coarsened_not_wrapped():
    digits = to_digits(Trace("I", np.array([-5000.0, 5000]), 500, resolution=0.01), SIGNED_16_BITS)
    assert digits.coarsened
    np.testing.assert_allclose(digits.origin + digits.step * digits.values, [-5000, 5000], atol=0.1)


@pytest.mark.parametrize(
    "text", ["xxxxxx", "XXX-XX", "******", "12****", "000000", "999999999", "NA", "Unknown", " "]
)
def test_placeholders_are_masked(text):
    assert is_masked(text)


@pytest.mark.parametrize("text", ["X100", "9999", "100", "010521061", "TEST DEMO 000000", "Xu", "Na"])
def test_real_ids_are_not_masked(text):
    assert not is_masked(text)


@pytest.mark.parametrize(
    ("other", "fields"),
    [
        (Patient("0017", "MUELLER", "J"), []),
        (Patient("xxxx", "Johanna", "Müller"), []),
        (Patient("17", "山田", "太郎"), []),
        (Patient("18"), ["patient ID"]),
        (Patient("17", "Müller", "Peter", sex="M"), ["name", "sex"]),
        (Patient(birth_date=date(1950, 1, 2)), ["birth date"]),
    ],
)
def test_contradictions(other, fields):
    assert contradictions(Patient("17", "Müller", "Johanna", date(1950, 2, 1), "F"), other) == fields


def test_uids_repeat_for_one_record_and_differ_for_another_patient_or_signal():
    ecg = synthetic_ecg()
    assert instance_uid(ecg, "dicom") == instance_uid(synthetic_ecg(), "dicom")
    assert study_uid(ecg) == study_uid(synthetic_ecg())
    others = [replace(ecg, patient=Patient("other")), replace(ecg, traces=ecg.traces[:2])]
    assert len({instance_uid(record, "dicom") for record in [ecg, *others]}) == 3
