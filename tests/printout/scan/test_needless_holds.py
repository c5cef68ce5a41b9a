"""Pages that are traced right pass, whatever stands beside their traces."""

import numpy as np
import pytest

from gateway.convert import read
from gateway.printout.scan.text.boxes import Box
from gateway.printout.scan.text.words import _may_be_miscounted
from gateway.printout.scan.tracing.ink import Ink
from simulation import records
from simulation.sheet import Design, lay_out
from tests.support.needs import corpus
from tests.support.scans import encoded, failed, picture, signal


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("picture/sara_90018.png", id="watermark"),
        pytest.param("picture/kit_ecg00048.jpg", id="creases and a narrow pulse"),
        pytest.param("picture/sara_90021.png", id="pulses in the frame"),
    ],
)
def test_real_picture_that_is_traced_right_passes(name):
    reading = read(corpus(name))
    assert reading.verdict == "pass", reading.reasons
    assert (reading.ecg.provenance.speed, reading.ecg.provenance.gain) == (25, 10)


def test_table_of_st_levels_beside_the_traces_gives_neither_labels_nor_signal():
    reading = read(corpus("picture/sara_90016.png"))
    assert reading.verdict == "pass", reading.reasons
    # The rows run into the table's rule between two beats.
    for lead in ("V4", "V5", "V6"):
        assert np.ptp(reading.ecg.longest(lead).samples[-40:]) < 150


def test_narrow_pulse_needs_columns_that_make_ten_seconds():
    design = Design(pulse_width=2.5, scale_text=False)
    assert not failed(read(encoded(picture(lay_out(signal(), design), px_per_mm=6))))
    short = lay_out(signal(seconds=8), design)
    assert "speed" in failed(read(encoded(picture(short, px_per_mm=6))))


def test_flank_of_the_row_above_is_no_pacing_spike():
    sheet = lay_out(
        records.load(corpus("signals/00001_hr.dat")), Design("12x1", row_pitch=11.5, label_offset=(1, -3))
    )
    ecg = read(encoded(picture(sheet))).ecg
    samples, truth = ecg.longest("V3").samples, sheet.truth["V3"]
    assert np.nanmax(samples) - np.nanmedian(samples) == pytest.approx(
        truth.max() - np.median(truth), abs=150
    )


@pytest.mark.parametrize(
    ("lead", "width", "stroke", "is_in_doubt"),
    [
        pytest.param("V1", 30, np.s_[:, 44:46], True, id="a flank through the digit"),
        pytest.param("V1", 30, np.s_[33:36, :], False, id="a baseline through the label"),
        pytest.param("V2", 30, np.s_[:, 44:46], False, id="no stroke looks like a 2"),
        pytest.param("I", 26, np.s_[:0], True, id="a smudge"),
        pytest.param("I", 8, np.s_[:0], False, id="a plain numeral"),
    ],
)
def test_label_is_in_doubt_where_other_ink_may_pass_for_its_stroke(lead, width, stroke, is_in_doubt):
    ink = Ink(*np.zeros((6, 60, 80), np.float32))
    ink.stroke[stroke] = 1
    assert _may_be_miscounted(lead, ink, Box(20, 20, 20 + width, 40)) == is_in_doubt
