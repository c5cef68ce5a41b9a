"""What dicom-ecg-plot, an independent viewer, draws from our files."""

import re
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from ecg import ECG
from matplotlib import pyplot

from gateway.convert import read, write
from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.record import Measurement, Recovery
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.needs import corpus
from tests.support.records import full_record, printout

MM_PER_MV = 10
MEASUREMENTS = {"heart_rate": 61, "pr": 158, "qrs": 94, "qt": 402, "qtc": 405, "qtc_fridericia": 404}
MEASUREMENTS |= {"p_axis": 48, "qrs_axis": -13, "t_axis": -74}


def drawn(ecg, layout="12x1"):
    """Each label with its curve in microvolts, and the page's text."""
    with ECG(BytesIO(write(ecg, "dicom"))) as viewer:
        viewer.draw(layout, MM_PER_MV, interpretation=True)
        figure = pyplot.gcf()
        (axes,) = figure.axes
        heights = [np.asarray(line.get_ydata()) for line in axes.lines if len(line.get_ydata()) > 2]
        labels = [text.get_text() for text in axes.texts]
        text = "\n".join(text.get_text() for text in figure.texts)
    # Its filter starts from zero, and its zero lines lie on the 5 mm grid.
    curves = [(each - 5 * round(each[0] / 5)) * 1000 / MM_PER_MV for each in heights]
    return list(zip(labels, curves, strict=True)), text


def assert_shows(ecg):
    curves, _ = drawn(ecg)
    assert [label for label, _ in curves] == list(STANDARD_LEADS)
    start = min(trace.start for trace in ecg.traces)
    for lead, curve in curves:
        trace = ecg.longest(lead)
        wanted = np.zeros(len(curve))
        first = round((trace.start - start) * trace.rate)
        wanted[first : first + len(trace.samples)] = np.nan_to_num(trace.samples)
        # The viewer's 40 Hz filter delays by 6 ms and rounds peaks; a 30 ms mean of both hides that.
        window, delay = np.ones(round(0.03 * trace.rate)), round(0.0056 * trace.rate)
        got, wanted = (np.convolve(each, window / len(window), "valid") for each in (curve, wanted))
        assert np.abs(got[delay:] - wanted[:-delay]).max() < 0.1 * np.ptp(wanted) + 5, lead
        assert np.ptp(got) == pytest.approx(np.ptp(wanted), rel=0.06), lead


@pytest.mark.parametrize(
    "ecg",
    [printout(3, ["II"]), printout(6, ["II"], recovery=Recovery.SCAN), full_record(seconds=10)],
    ids=["3x4", "6x2", "with medians"],
)
def test_each_lead_has_its_name_and_amplitude(ecg):
    assert_shows(ecg)


@pytest.mark.parametrize(
    "name", ["pdf/philips_3x4+1_a.pdf", "scans/kit_00002.png", "digital/muse7_250hz.xml"]
)
def test_so_has_each_lead_of_a_real_file(name):
    assert_shows(read(corpus(name)).ecg)


def test_the_3x4_view_of_a_printout_has_no_flat_lead():
    ecg = printout(3, ["II"])
    curves, text = drawn(ecg, "3x4_1")
    assert [label for label, _ in curves[:4]] == ["I", "aVR", "V1", "V4"]
    for lead, curve in curves:
        assert np.ptp(curve) > 0.7 * np.ptp(ecg.longest(lead).samples)
    assert "not asystole" in text


def test_a_missing_lead_does_not_move_the_others():
    ecg = synthetic_ecg()
    curves, _ = drawn(replace(ecg, traces=ecg.traces[:7] + ecg.traces[8:]))
    assert [label for label, curve in curves if np.ptp(curve) < 2] == ["V2"]


def test_measurements_and_statements_are_shown():
    measurements = {Measurement(name): value for name, value in MEASUREMENTS.items()}
    _, text = drawn(replace(full_record(), measurements=measurements))
    for shown in (
        r"61\.0 BPM",
        r"PR.*: 158 ms",
        r"QRS.*: 94 ms",
        r"402/405 ms",
        r": 48 -13 -74",
        "Sinus rhythm",
    ):
        assert re.search(shown, text), shown
    assert "Odd beat" not in text


def test_the_rate_is_right_where_the_source_gives_only_the_rr_interval():
    ecg = replace(synthetic_ecg(seconds=2), measurements={Measurement.RR: 800})
    assert "75.0 BPM" in drawn(ecg)[1]
    assert read(write(ecg, "dicom")).ecg.measurements == ecg.measurements


def test_a_flat_rhythm_strip_is_explained_below_even_a_long_interpretation():
    ecg = replace(printout(3, []), statements=tuple(f"Finding {number}" for number in range(12)), urgent=True)
    _, text = drawn(ecg, "3x4_1")
    assert text.index("Finding 11") < text.index("urgent") < text.index("not asystole")
