"""Waves and pulses that look like other parts of a page."""

from gateway.convert import read
from simulation.cases import make_case
from simulation.scoring import snr
from tests.support.needs import corpus


def test_steep_flank_of_an_r_wave_is_not_the_border_of_a_column():
    """No mark parts the columns, and a beat comes 60 ms after the last border."""
    case = make_case(corpus("signals/00292_hr.dat"), "flatbed", 2)
    assert snr(case.truth, read(case.data).ecg) > 20


def test_breaks_in_a_hairline_do_not_move_columns_that_rows_and_labels_agree_on():
    case = make_case(corpus("pdf/dotted_grid_3x4+1.pdf"), "render", 2)
    assert snr(case.truth, read(case.data).ecg) > 20


def test_feet_of_pulses_on_a_black_grid_do_not_keep_a_page_upside_down():
    case = make_case(corpus("signals/00015_hr.dat"), "black-and-white", 1)
    reading = read(case.data)
    assert (reading.verdict, reading.ecg.provenance.layout) == ("pass", "6x2")
    assert snr(case.truth, reading.ecg) > 20
