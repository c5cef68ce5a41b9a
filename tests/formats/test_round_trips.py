from dataclasses import replace
from datetime import date, datetime
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.convert import read, write
from gateway.ecg.leads import LEAD_NUMBERS, LIMB_LEADS
from gateway.ecg.notices import notices_of
from gateway.ecg.patient import Patient
from gateway.ecg.record import Acquisition, Ecg, Measurement, Provenance, Recovery
from gateway.ecg.trace import Trace
from tests.support.needs import corpus
from tests.support.records import assert_same_signal, with_gap, worded_record
from tests.support.validators import aecg_schema_errors, dciodvfy_errors

LOSSLESS = ("aecg", "dicom", "scp")
WORDS = st.text(st.characters(categories=("Lu", "Lo")), min_size=1, max_size=12).map("Pa{}".format)


@st.composite
def records(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    rate = draw(st.sampled_from([200, 250, 500, 1000]))
    step = draw(st.sampled_from([0.25, 1, 2.5, 4.88, 6.25]))
    others = draw(st.lists(st.sampled_from(list(LEAD_NUMBERS)[6:]), min_size=1, max_size=9, unique=True))
    leads = [*draw(st.sampled_from([(), ("II",), LIMB_LEADS])), *others]
    columns, peak = draw(st.integers(1, 5)), draw(st.sampled_from([300, 32767]))

    def trace(lead, first, count):
        return Trace(lead, random.integers(-peak, peak + 1, count) * step, rate, first / rate, step)

    traces = [trace(lead, n % columns * 300, 300 - n % 3) for n, lead in enumerate(leads)]
    if draw(st.booleans()):
        traces[0] = with_gap(traces[0], 40, 90)
    return Ecg(
        tuple(traces),
        medians=tuple(trace(lead, 0, 100) for lead in leads if draw(st.shared(st.booleans(), key="beats"))),
        patient=Patient(
            draw(WORDS),
            draw(WORDS),
            draw(st.none() | WORDS),
            draw(st.none() | st.dates(date(1900, 1, 1), date(2030, 1, 1))),
            draw(st.sampled_from([None, "F", "M", "O"])),
        ),
        acquisition=Acquisition(draw(st.sampled_from([None, datetime(2024, 2, 29, 23, 59, 59)]))),
        measurements={
            Measurement.HEART_RATE: draw(st.integers(20, 300)),
            Measurement.T_AXIS: -draw(st.integers(0, 180)),
        },
        statements=tuple(draw(st.lists(WORDS, max_size=3))),
        confirmed=draw(st.booleans()),
        provenance=Provenance(draw(st.sampled_from(Recovery))),
    )


def through(ecg, format):
    reading = read(write(ecg, format))
    assert reading.ecg, reading.refusal
    return reading.ecg


@pytest.mark.parametrize(("first", "second"), list(product(LOSSLESS, repeat=2)))
@settings(max_examples=15)
@given(records())
def test_a_record_passes_every_pair_of_lossless_formats_unchanged(first, second, ecg):
    back = through(through(ecg, first), second)
    assert_same_signal(back.traces, ecg.traces)
    assert_same_signal(back.medians, ecg.medians)
    for name in ("patient", "measurements", "statements", "confirmed"):
        assert getattr(back, name) == getattr(ecg, name)
    assert back.acquisition.time == ecg.acquisition.time
    assert back.provenance.recovery is ecg.provenance.recovery


@pytest.mark.parametrize("format", LOSSLESS)
@given(st.floats(0.3, 30), st.integers(0, 99))
@settings(max_examples=5)
def test_interpolated_samples_come_back_within_a_quarter_microvolt(format, spread, seed):
    trace = Trace("II", np.random.default_rng(seed).normal(0, 100 * spread, 500), 500)
    assert_same_signal(through(Ecg((trace,)), format).traces, [trace], tolerance=0.25)


@pytest.mark.parametrize("format", LOSSLESS)
def test_a_date_without_a_time_stays_one(format):
    acquisition = Acquisition(datetime(2024, 3, 14), date_only=True)
    back = through(Ecg((Trace("II", np.zeros(9), 500),), acquisition=acquisition), format)
    assert replace(back.acquisition, filters=acquisition.filters) == acquisition


@pytest.mark.parametrize("format", LOSSLESS)
def test_what_stands_beside_the_statements_passes_each_format(format):
    ecg = worded_record()
    back = through(ecg, format)
    for name in ("measurements", "statements", "urgent", "confirmed_by", "paced", "text_by_ocr"):
        assert getattr(back, name) == getattr(ecg, name)
    assert (back.patient.age, set(notices_of(back))) == (ecg.patient.age, set(notices_of(ecg)))


def test_real_files_keep_every_sample_in_valid_outputs(tmp_path):
    paths = sorted(corpus("digital").iterdir())
    assert paths
    for path in paths:
        ecg = read(path).ecg
        for format in LOSSLESS:
            back = through(ecg, format)
            assert back.provenance.made_from == ecg.provenance.digest
            assert back.leads == ecg.leads
            for trace in ecg.traces:
                np.testing.assert_allclose(back.longest(trace.lead).samples, trace.samples, atol=1e-6)
            assert len(back.medians) == len(ecg.medians)
            # The signal's own range: no padding value was taken for a sample.
            assert all(np.abs(beat.samples).max() < 5000 for beat in back.medians)
        (tmp_path / "out.dcm").write_bytes(write(ecg, "dicom"))
        assert dciodvfy_errors(tmp_path / "out.dcm") == []
        assert aecg_schema_errors(write(ecg, "aecg")) == []
