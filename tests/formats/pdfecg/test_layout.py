"""A printout keeps its own layout, and no trace crosses another."""

import io
import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pikepdf
import pytest

from gateway import convert
from gateway.ecg.leads import CHEST_LEADS, LIMB_LEADS, STANDARD_LEADS
from gateway.ecg.record import Provenance, Recovery
from gateway.formats.pdfecg.layout import lay_out
from tests.support.cuts import cut, stretched, without
from tests.support.pdfecg import LAYOUTS, failures, page_text, quick_ecg, report, with_traces
from tests.support.signals import ptbxl_records

ECG = quick_ecg(seconds=30)
TEN = quick_ecg()
THREE_BY_FOUR = ["I aVR V1 V4", "II aVL V2 V5", "III aVF V3 V6"]
SIX_BY_TWO = [f"{limb} {chest}" for limb, chest in zip(LIMB_LEADS, CHEST_LEADS, strict=True)]


def piece(lead, start, end):
    source = ECG.longest(lead) or ECG.longest("V5")
    return replace(source, lead=lead).part(round(100 * start), round(100 * end))


def printed(layout, rows, seconds, strips=(), strip_seconds=10, in_turn=True):
    traces = [
        piece(lead, column * seconds * in_turn, (column * in_turn + 1) * seconds)
        for row in rows
        for column, lead in enumerate(row.split())
    ]
    traces += [piece(lead, 0, strip_seconds) for lead in strips]
    return replace(ECG, traces=tuple(traces), provenance=Provenance(Recovery.VECTOR, layout=layout))


def rows_of(sheet):
    cells = sorted(sheet.cells, key=lambda cell: cell.left)
    return [" ".join(cell.lead for cell in cells if cell.row == row) for row in range(sheet.rows)]


def drawn(data):
    """Each page's traces, as rows of x and y."""
    with pikepdf.open(io.BytesIO(data)) as pdf:
        streams = [[each.read_bytes() for each in list(page.Contents)[1:]] for page in pdf.pages]
    return [[np.array(re.findall(rb"(\S+) (\S+) [ml]\n", each), float) for each in page] for page in streams]


FIFTEEN = [f"{row} {lead}" for row, lead in zip(THREE_BY_FOUR, ("V7", "V8", "V9"), strict=True)]
CABRERA = ["aVL II V1 V4", "I aVF V2 V5", "-aVR III V3 V6"]
RIGHT_SIDED = ["I aVR V1 V4R", *THREE_BY_FOUR[1:]]
FOUR_BY_THREE = ["I aVL V3", "II aVF V4", "III V1 V5", "aVR V2 V6"]
PRINTOUTS = {
    "long rows": (printed("3x4", THREE_BY_FOUR, 2.55), [THREE_BY_FOUR]),
    "short rows": (printed("3x4+1", THREE_BY_FOUR, 2.3, ["II"], 9.2), [[*THREE_BY_FOUR, "II"]]),
    "three strips": (
        printed("3x4+3", THREE_BY_FOUR, 2.5, ["II", "aVF", "V1"]),
        [[*THREE_BY_FOUR, "II", "aVF", "V1"]],
    ),
    "a column's strips": (
        printed("3x4+3", THREE_BY_FOUR, 2.5, ["V1", "V2", "V3"]),
        [[*THREE_BY_FOUR, "V1", "V2", "V3"]],
    ),
    "6x2": (printed("6x2+1", SIX_BY_TWO, 5.1, ["II"], 10.2), [[*SIX_BY_TWO, "II"]]),
    "simultaneous": (printed("3x4+1", THREE_BY_FOUR, 2.5, ["II"], in_turn=False), [[*THREE_BY_FOUR, "II"]]),
    "4x3": (printed("4x3", FOUR_BY_THREE, 3.33), [FOUR_BY_THREE]),
    "fifteen leads": (printed("3x5+1", FIFTEEN, 2, ["II"]), [[*FIFTEEN, "II"]]),
    "Cabrera": (printed("3x4", CABRERA, 2.5), [CABRERA]),
    "right-sided": (printed("3x4", RIGHT_SIDED, 2.5), [RIGHT_SIDED]),
    "12x1": (printed("12x1", STANDARD_LEADS, 7.4), [list(STANDARD_LEADS)]),
    "two pages in turn": (printed("12x1", SIX_BY_TWO, 10), [list(LIMB_LEADS), list(CHEST_LEADS)]),
    "strip that runs on": (
        printed("3x4+1", THREE_BY_FOUR, 2.5, ["II"], 30),
        [[*THREE_BY_FOUR, "II"], ["II", "II"]],
    ),
    "wrapped strip": (printed("1x1", ["I"], 20.15), [["I", "I"]]),
    "wrapped strip with a tail": (printed("1x1", ["I"], 21), [["I", "I", "I"]]),
    "rows past the paper": (
        printed("3x4", THREE_BY_FOUR, 3),
        [["I aVR V1", "II aVL V2", "III aVF V3"], ["V4", "V5", "V6"]],
    ),
}


@pytest.mark.parametrize("name", PRINTOUTS)
def test_a_printout_is_shown_whole_in_its_own_layout(name):
    ecg, expected = PRINTOUTS[name]
    sheets = lay_out(ecg, None)
    assert [rows_of(sheet) for sheet in sheets] == expected
    shown = sum(cell.seconds for sheet in sheets for cell in sheet.cells)
    assert shown == pytest.approx(sum(trace.seconds for trace in ecg.traces))
    assert failures(report(ecg, paper="letter")) == {}


@pytest.mark.parametrize("layout", [None, "3x4"])
@pytest.mark.parametrize("printed_as", [None, "3x4"])
def test_columns_stand_at_their_own_times(layout, printed_as):
    (sheet,) = lay_out(printed(printed_as, THREE_BY_FOUR, 2.55), layout)
    top = [cell for cell in sheet.cells if cell.row == 0]
    assert [cell.left for cell in top] == pytest.approx([0, 2.55, 5.1, 7.65])
    assert [cell.seconds for cell in top] == pytest.approx([2.55] * 4)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_in_a_layout_that_was_asked_for_each_label_is_at_its_trace(layout):
    ecg = printed("3x4", THREE_BY_FOUR, 2.55)
    (sheet,) = lay_out(ecg, layout)
    assert sheet.layout == layout and failures(report(ecg, report_layout=layout)) == {}
    for cell in sheet.cells:
        assert cell.left == pytest.approx(cell.stretches[0].start) and cell.seconds == pytest.approx(2.55)


def test_the_layout_survives_a_pdf_ecg():
    ecg, expected = PRINTOUTS["three strips"]
    assert [rows_of(sheet) for sheet in lay_out(convert.read(report(ecg)).ecg, None)] == expected


@pytest.mark.parametrize("missing", [["V2"], ["aVR", "aVL", "aVF"]])
def test_missing_leads_keep_their_places(missing):
    (sheet,) = lay_out(without(cut(TEN, "3x4+1"), *missing), None)
    assert rows_of(sheet) == [*THREE_BY_FOUR, "II"]
    assert [cell.lead for cell in sheet.cells if not cell.stretches] == missing


@pytest.mark.parametrize(
    ("paper", "seconds", "pages"), [("letter", 10.4, 1), ("a4", 10.9, 1), ("letter", 10.9, 2)]
)
def test_long_rows_use_the_margins(paper, seconds, pages):
    data = report(stretched(cut(TEN, "3x4"), seconds / 10), paper=paper)
    assert failures(data) == {} and len(drawn(data)) == pages
    assert sum(len(trace) for page in drawn(data) for trace in page) == 3000


def assert_no_trace_crosses_another(data):
    for page in drawn(data):
        for one, other in combinations(page, 2):
            apart = one[:, 1] - np.interp(one[:, 0], *other.T, left=np.nan, right=np.nan)
            apart = apart[np.isfinite(apart)]
            assert len(apart) < 2 or (apart > 2).all() or (apart < -2).all()


@pytest.mark.parametrize(("layout", "traces_a_page"), [("3x4+3", [12, 3]), ("12x1", [4, 4, 4])])
def test_tall_beats_take_more_pages_at_the_standard_gain(layout, traces_a_page):
    ecg = with_traces(TEN, (replace(trace, samples=trace.samples * 1.8) for trace in TEN.traces))
    data = report(ecg, report_layout=layout)
    assert [len(page) for page in drawn(data)] == traces_a_page
    assert_no_trace_crosses_another(data)
    assert "10 mm/mV" in page_text(data, 2) and failures(data) == {}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tallest_real_records_do_not_cross(layout):
    for ecg in sorted(ptbxl_records(), key=lambda ecg: sum(np.ptp(each.samples) for each in ecg.traces))[-3:]:
        assert_no_trace_crosses_another(report(ecg, report_layout=layout))


def test_rows_without_signal_get_no_page_of_their_own():
    tall = (replace(trace, samples=trace.samples * 3) for trace in TEN.traces if trace.lead in ("V2", "V3"))
    data = report(with_traces(TEN, tall), report_layout="12x1")
    assert all(drawn(data)) and failures(data) == {}


def test_a_sliver_of_one_lead_does_not_stand_before_the_next():
    ecg = with_traces(TEN, (piece("I", 2.45, 2.5), *TEN.traces[1:]))
    (sheet,) = lay_out(ecg, "3x4")
    assert [cell.lead for cell in sheet.cells if not cell.stretches] == ["I"]
