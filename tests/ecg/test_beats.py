from dataclasses import replace

import numpy as np
import pytest
from wfdb.processing import xqrs_detect

from gateway.ecg.beats import find_beats, heart_rate
from gateway.ecg.record import Ecg
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import Trace
from tests.support.cuts import LAYOUTS, cut, only, scanned
from tests.support.signals import ptbxl_records


@pytest.mark.parametrize("bpm", [22, 40, 68, 120, 180, 250])
@pytest.mark.parametrize("rate", [100, 257, 1000])
def test_known_rate(bpm, rate):
    ecg = synthetic_ecg(heart_rate=bpm, rate=rate)
    assert heart_rate(ecg) == pytest.approx(bpm, rel=0.02)
    assert heart_rate(cut(ecg, "3x4")) == pytest.approx(bpm, rel=0.02)


def test_real_records_agree_with_an_independent_detector():
    for record in ptbxl_records():
        places = xqrs_detect(record.longest("V2").samples / 1000, 500, verbose=False)
        assert heart_rate(record) == pytest.approx(60 * 500 / np.diff(places).mean(), rel=0.04), (
            record.patient.id
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_and_scans_give_the_rate_of_the_whole_record(layout):
    for seed, record in enumerate(ptbxl_records()):
        expected = pytest.approx(heart_rate(record), rel=0.08)
        assert heart_rate(cut(record, layout)) == expected, record.patient.id
        assert heart_rate(scanned(cut(record, layout), seed)) == expected, record.patient.id


def test_one_noisy_lead_gives_the_rate():
    for record in ptbxl_records():
        assert heart_rate(scanned(only(record, "II"))) == pytest.approx(heart_rate(record), rel=0.08)


def changed(ecg, change):
    return replace(
        ecg, traces=tuple(replace(t, samples=change(t.samples.copy(), t.times)) for t in ecg.traces)
    )


def test_a_gap_is_no_pause():
    gappy = changed(
        synthetic_ecg(), lambda samples, times: np.where((times > 3) & (times < 6), np.nan, samples)
    )
    assert heart_rate(gappy) == pytest.approx(68, rel=0.02)


def test_pacing_spikes_and_mains_are_no_beats():
    def disturb(samples, times):
        samples[100::333] += 6000
        return samples + 150 * np.sin(2 * np.pi * 50 * times)

    assert heart_rate(changed(synthetic_ecg(), disturb)) == pytest.approx(68, rel=0.02)


@pytest.mark.parametrize("samples", [np.zeros(5000), np.full(5000, np.nan), np.ones(1), np.arange(40.0)])
def test_no_beats_no_rate(samples):
    assert heart_rate(Ecg((Trace("II", samples, 500),))) is None


def test_a_trace_that_starts_years_later_costs_nothing():
    ecg = synthetic_ecg()
    late = replace(ecg.traces[0], start=1e8)
    assert heart_rate(replace(ecg, traces=(*ecg.traces, late))) == pytest.approx(68, rel=0.02)


@pytest.mark.parametrize(
    ("period", "waves", "bpm"),
    [
        pytest.param(0.9, [(0, 0.014, 400), (0.25, 0.024, 900)], 66.7, id="peaked T waves"),
        pytest.param(1.0, [(-0.18, 0.018, 350), (0, 0.011, 450), (0.28, 0.05, 150)], 60, id="tall P waves"),
        pytest.param(1.8, [(0, 0.022, 700), (0.5, 0.022, 220), (1.2, 0.022, 220)], 33.3, id="heart block"),
        pytest.param(1.5, [(0, 0.009, 900), (0.6, 0.028, -2200), (0.88, 0.06, 700)], 80, id="bigeminy"),
        pytest.param(0.6, [(0, 0.009, 900), (0.3, 0.009, 700)], 200, id="alternans"),
    ],
)
def test_waves_are_told_from_beats(period, waves, bpm):
    """Each wave has its time in the period, its width and its height."""
    times = np.arange(5000) / 500
    samples = sum(
        height * np.exp(-0.5 * ((times - beat - offset) / width) ** 2)
        for beat in np.arange(0.3, 10, period)
        for offset, width, height in waves
    )
    assert heart_rate(Ecg((Trace("II", samples, 500),))) == pytest.approx(bpm, rel=0.04)


def test_beats_are_found_once_for_the_same_traces():
    ecg = synthetic_ecg()
    beats = find_beats(ecg)
    assert find_beats(replace(ecg, statements=("Sinus rhythm",))) is beats
    assert len(find_beats(replace(ecg, traces=ecg.traces[:2])).decimated) == 2
    assert len(find_beats(ecg).decimated) == len(ecg.traces)
