"""Ways of drawing that the generator's styles do not cover, added to or drawn in place of its traces."""

from dataclasses import replace

import numpy as np
import pytest

from gateway import convert
from tests.support.printout import paper
from tests.support.printout.compare import differences
from tests.support.printout.generator import Damage, make_signals, print_ecg
from tests.support.printout.pdf import Canvas, pdf_bytes
from tests.support.printout.style import CHEST, Style

STYLE = Style(rate=250, resolution=1)
SAMPLES = make_signals(replace(STYLE, seconds=30))["I"]


def paper_page(text="25 mm/s, 10 mm/mV, Lead I"):
    canvas = Canvas()
    paper.draw_grid(canvas, "lines", 10, 30, 280, 190)
    canvas.text(10, 200, text)
    canvas.pen()
    return canvas


def points(first, stop, left=20.0, zero=60.0):
    return np.column_stack([left + np.arange(stop - first) / 10, zero - SAMPLES[first:stop] / 100])


def assert_gives(canvas, count):
    reading = convert.read(pdf_bytes([canvas]))
    assert reading.reasons == []
    (trace,) = reading.ecg.traces
    assert (trace.lead, trace.start, trace.rate, len(trace.samples)) == ("I", 0, 250, count)
    assert np.ptp(trace.samples - SAMPLES[:count]) < 2


@pytest.mark.parametrize("shared", [0, 1])
def test_a_pulse_that_takes_room_in_the_first_row(shared):
    canvas = paper_page()
    pulse = paper.pulse_points(STYLE, 20, 60, [10])
    canvas.line(np.vstack([pulse, points(0, 1930 + shared, left=27)]))
    for row, first in enumerate((1930, 3930, 5930), 1):
        canvas.line(points(first, min(first + 2000 + shared, 7500), zero=60 + 35 * row))
    assert_gives(canvas, 7500)


def test_rows_in_one_stroke_with_a_return_line():
    canvas = paper_page()
    canvas.line(np.vstack([points(2500 * row, 2500 * (row + 1), zero=60 + 40 * row) for row in range(3)]))
    assert_gives(canvas, 7500)


@pytest.mark.parametrize("flipped", [0, 0.5, 1])
def test_segments_in_any_order_and_direction(flipped):
    canvas, random = paper_page(), np.random.default_rng(0)
    row = points(0, 2500)
    lines = random.permutation(np.hstack([row[:-1], row[1:]]))
    turned = random.random(len(lines)) < flipped
    lines[turned] = lines[turned][:, [2, 3, 0, 1]]
    canvas.segments(lines)
    assert_gives(canvas, 2500)


def test_a_beat_in_another_colour():
    canvas = paper_page()
    for first, stop, colour in ((0, 1001, (0, 0, 0)), (1000, 1081, (1, 0, 0)), (1080, 2500, (0, 0, 0))):
        canvas.pen(colour)
        canvas.line(points(first, stop, left=20 + first / 10))
    assert_gives(canvas, 2500)


def test_a_trace_drawn_twice_and_over_a_halo():
    canvas = paper_page()
    for colour, width in (((1, 1, 1), 1.0), ((0.5, 0.5, 0.5), 0.4), ((0, 0, 0), 0.2)):
        canvas.pen(colour, width)
        canvas.line(points(0, 2500))
    assert_gives(canvas, 2500)


def test_ticks_within_the_traces_own_stroke():
    canvas, row = paper_page(), points(0, 2500)
    canvas.line(np.vstack([row[0] - (0, 3), row[0] + (0, 3), row, row[-1] + (0, 3)]))
    assert_gives(canvas, 2500)


def test_a_logo_stroked_letters_and_a_trend_on_the_cover():
    style = replace(STYLE, cover=True)
    printout = print_ecg(style)
    cover, page = printout.canvases
    wave = np.linspace(0, 1, 60)
    cover.line(np.column_stack([20 + 150 * wave, 100 + 10 * np.sin(9 * wave)]))
    page.line(np.column_stack([40 - 2 * np.cos(np.pi * wave), 60 - 2 * np.sin(np.pi * wave)]))
    page.pen((0, 0.4, 0.8), 0.6)
    page.line(np.column_stack([200 + 28 * wave, 12 + 4 * np.sin(20 * wave)]))
    reading = convert.read(printout.data)
    assert reading.reasons == []
    assert differences(reading.ecg, printout, style) == []


def test_rows_that_are_not_one_strip():
    canvas = paper_page()
    for row in range(3):
        canvas.line(paper.pulse_points(STYLE, 11, 60 + 40 * row, [10]))
        canvas.line(points(2500 * row, 2500 * (row + 1), zero=60 + 45 * row))
    assert "does not run on" in convert.read(pdf_bytes([canvas])).reasons[0]


def test_traces_over_one_another_are_not_one_strip():
    canvas = paper_page()
    for first in (0, 2500):
        canvas.line(points(first, first + 2500))
    assert "over one another" in convert.read(pdf_bytes([canvas])).reasons[0]


def test_a_loose_pulse_tail_that_touches_the_trace():
    canvas, row = paper_page(), points(0, 2500, left=27)
    pulse = paper.pulse_points(STYLE, 20, row[0, 1], [10])
    paper.draw_pulse(canvas, replace(STYLE, pulse_strokes="loose"), pulse)
    canvas.line(row)
    assert_gives(canvas, 2500)


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize("rhythm", [(), ("II",)])
def test_points_on_a_printer_raster(simultaneous, rhythm):
    style = Style(
        dots_per_inch=600, strokes="segments", simultaneous=simultaneous, rhythm=rhythm, grid="coarse"
    )
    printout = print_ecg(style)
    reading = convert.read(printout.data)
    assert (reading.reasons, differences(reading.ecg, printout, style, limit=5)) == ([], [])


def test_a_curve_in_the_header_is_no_lead():
    style = Style(rate=250, grid="coarse")
    printout = print_ecg(style)
    x = np.arange(0, 60, 0.1)
    printout.canvases[0].line(np.column_stack([200 + x, 12 + 4 * np.sin(x)]))
    reading = convert.read(printout.data)
    assert (reading.reasons, differences(reading.ecg, printout, style)) == ([], [])


def test_a_trace_broken_off_at_the_edge_of_the_page_is_flagged():
    style = Style(rate=250, grid="coarse", leads=("II",), columns=1, rhythm=())
    (canvas,) = print_ecg(style, damage=Damage(missing=("II",))).canvases
    heights = 44 - make_signals(style)["II"] / 100
    heights[-20:] = np.linspace(heights[-20], -0.3, 20)
    canvas.line(np.column_stack([30 + np.arange(len(heights)) / 10, heights]))
    assert convert.read(pdf_bytes([canvas])).ecg.traces[0].clipped


def test_a_closing_pulse_shows_the_chest_gain():
    style = Style(rate=250, grid="coarse", chest_gain=5, pulse=None)
    printout = print_ecg(style)
    for row in range(3):
        zero = 25 + style.row_spacing * (row + 0.7)
        for left, height in ((11, 10), (282, 5)):
            paper.draw_pulse(printout.canvases[0], style, paper.pulse_points(style, left, zero, [height]))
    reading = convert.read(printout.data)
    assert (reading.reasons, differences(reading.ecg, printout, style)) == ([], [])


@pytest.mark.parametrize(("speed", "verdict"), [(25, "pass"), (50, "review")])
def test_a_rhythm_strip_slower_than_the_columns(speed, verdict):
    style = Style(rate=250, grid="coarse", columns=2, speed=50, seconds=5)
    signals = make_signals(replace(style, seconds=10))
    (canvas,) = print_ecg(replace(style, rhythm=()), signals).canvases
    strip, zero = signals["II"][: 62_500 // speed], canvas.height + 20
    canvas.line(np.column_stack([30 + np.arange(len(strip)) / 250 * speed, zero - strip / 100]))
    canvas.text(31, zero - 8, "II   25 mm/s")
    canvas.extend_down(40)
    reading = convert.read(pdf_bytes([canvas]))
    assert (reading.verdict, reading.ecg.longest("II").seconds) == (verdict, 10)


def test_labels_stay_with_their_rows_when_the_last_has_none():
    style = Style(rate=250, grid="coarse", rhythm=("V1", "II", "V5"), labels="below")
    signals = make_signals(style)
    for seed in range(6):
        lifts = np.random.default_rng(seed).uniform(-150, 150, 6)
        lifted = signals | {lead: signals[lead] + lift for lead, lift in zip(CHEST, lifts, strict=True)}
        printout = print_ecg(replace(style, pulse="first"), lifted, damage=Damage(labels={"V5": ""}))
        assert convert.read(printout.data).reasons == []


def test_a_label_states_when_its_column_begins():
    style = Style(rate=250, grid="coarse")
    printout = print_ecg(style, damage=Damage(labels={"V6": "V6   from 1.5 s"}))
    ecg = convert.read(printout.data).ecg
    assert (ecg.longest("V5").start, ecg.longest("V6").start) == (7.5, 1.5)
