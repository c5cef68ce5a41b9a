import io
import re
import subprocess
from dataclasses import replace

import numpy as np
import pikepdf
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gateway.ecg.errors import WriteError
from gateway.ecg.options import SourceFile, WriteOptions
from gateway.ecg.patient import Patient
from gateway.ecg.record import Provenance, Recovery, TextPicture
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.aecg import writer as aecg
from gateway.formats.pdfecg.layout import MOST_SHEETS, lay_out
from gateway.formats.pdfecg.verify.verifier import verify
from tests.support.needs import shared, tool
from tests.support.pdfecg import (
    LAYOUTS,
    NAMES,
    annotated,
    awkward_records,
    demo_signing,
    failures,
    named,
    page_text,
    printout,
    quick_ecg,
    report,
    text_picture,
    with_traces,
)
from tests.support.signals import ptbxl_records

AWKWARD = awkward_records()


@pytest.mark.parametrize("rate", [180, 250, 500, 1000])
@pytest.mark.parametrize("step", [0.25, 1.0, 4.88, 6.25])
def test_every_printed_sample_is_within_five_nanovolts(rate, step):
    verification = verify(report(synthetic_ecg(rate=rate, resolution=step)))
    assert verification.passed
    assert verification.comparison.samples == 40 * rate
    assert verification.comparison.worst_uv < 0.005


def test_the_file_follows_the_definition_without_our_verifier():
    ecg = synthetic_ecg(resolution=2.5)
    pdf = pikepdf.open(io.BytesIO(report(ecg)))
    (spec,) = pdf.Root.AF
    assert spec.AFRelationship == "/Alternative" and spec.EF.F.Filter == "/FlateDecode"
    assert spec.EF.F.read_bytes() == aecg.write(ecg, WriteOptions())
    main, _, layers = pdf.Root.OCProperties.D.Order
    assert main.Name == "LAYOUT_25:10"
    names = [str(layer.Name) for layer in layers]
    assert [name.rpartition(":")[0] for name in (names[1], names[3], names[12])] == [
        "MDC_ECG_LEAD_II(1)_0:1:1249", "MDC_ECG_LEAD_AVR_1250:1:2499", "MDC_ECG_LEAD_II(2)_0:1:4999",
    ]  # fmt: skip
    for name, stream, trace in zip(
        names, list(pdf.pages[0].Contents)[1:], (*ecg.traces, ecg.traces[1]), strict=True
    ):
        first, _, last, offset = name.rpartition("_")[2].split(":")
        x, y = np.array(re.findall(rb"(\S+) (\S+) [ml]\n", stream.read_bytes()), float).T
        microvolts = 1000 * 25.4 * (y - float(offset)) / (72 * 10)
        assert np.abs(microvolts - trace.samples[int(first) : int(last) + 1]).max() < 0.005
        assert np.diff(x) == pytest.approx(25 / 500 * 72 / 25.4, abs=0.0011)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("paper", "size"), [("a4", (841.89, 595.28)), ("letter", (792, 612))])
def test_each_layout_on_each_paper(layout, paper, size):
    data = report(report_layout=layout, paper=paper)
    verification = verify(data)
    assert verification.passed
    rows = {"3x4": 3, "3x4+1": 4, "3x4+3": 6, "6x2": 6, "12x1": 12}[layout]
    assert verification.comparison.samples == rows * 1000
    with pikepdf.open(io.BytesIO(data)) as pdf:
        assert [float(each) for each in pdf.pages[0].mediabox][2:] == pytest.approx(size, abs=0.01)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("layout", [None, "3x4+3", "12x1"])
def test_awkward_records_verify(name, layout):
    assert failures(report(AWKWARD[name], report_layout=layout)) == {}


def test_the_tallest_real_records_stay_on_the_paper():
    tallest = sorted(ptbxl_records(), key=lambda ecg: max(np.ptp(trace.samples) for trace in ecg.traces))[-5:]
    for ecg, layout in zip(tallest, LAYOUTS, strict=True):
        verification = verify(report(ecg, report_layout=layout))
        assert verification.passed and verification.comparison.worst_uv < 0.005


def test_the_page_says_what_a_cart_says():
    text = page_text(report())
    for words in (
        "Name: Sample, Synthetic", "ID: DEMO-0001", "Acquired: 2025-03-14 09:26:53",
        "Date of birth: 1970-01-01",
        "Age: 55 years", "Vent. rate 68 bpm", "QT/QTc 366 / 390 ms", "Sinus rhythm", "Unconfirmed report",
        "25 mm/s", "10 mm/mV", "0.05-150 Hz", "3x4+1 sequential", "aVR", "Page 1 of 1",
    ):  # fmt: skip
        assert words in text
    assert "recovered" not in text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("printout", ["Signal recovered from a scanned picture", "3x4+1 sequential"]),
        ("fifteen", ["V4R", "V7", "V8", "Page 1 of 1"]),
        ("one-lead-30s", ["from 20 s", "0 to 30 s of 30 s", "Page 1 of 1"]),
        ("twelve-24s", ["10 to 20 s of 24 s", "3x4+1 simultaneous", "Page 3 of 3"]),
        ("eleven-seconds", ["The signal after 10 s is only in the attached aECG"]),
        ("short", ["6x2 simultaneous", "0 to 4 s of 4 s"]),
        ("lead-missing", ["V3: no signal"]),
        ("out-of-turn", ["V6 from 0 s"]),
        ("huge", ["5 mm/mV", "Gain reduced"]),
        ("bare", ["Name: unknown", "ID: unknown", "Acquired: unknown", "Review status unknown"]),
        ("wordy", ["in full on page 2", "Confirmed report", "…", "≥ 480", "7" * 60]),
    ],
)
def test_the_page_is_truthful_about(name, words):
    text = page_text(report(AWKWARD[name]))
    assert [each for each in words if each not in text] == []


def test_a_printout_keeps_its_columns_and_gaps():
    (sheet,) = lay_out(printout(), None)
    cells = {(cell.lead, cell.row): cell for cell in sheet.cells}
    assert [stretch.start for stretch in cells["V2", 1].stretches] == pytest.approx([5, 6.8], abs=0.011)
    assert len(cells["II", 3].stretches) == 5
    (sheet,) = lay_out(printout(), "12x1")
    assert [cell.stretches[0].start for cell in sheet.cells[::3]] == [0, 2.5, 5, 7.5]


def test_labels_step_aside_for_a_beat():
    ecg = quick_ecg()

    def label_x(first):
        data = report(
            with_traces(ecg, (replace(trace, samples=trace.samples[first:]) for trace in ecg.traces)),
            report_layout="12x1",
        )
        with pikepdf.open(io.BytesIO(data)) as pdf:
            words = pdf.pages[-1].Contents[0].read_bytes()
            return float(re.search(rb"rg (\S+) \S+ Td /F1 9 Tf \(V4\)", words)[1])

    assert label_x(35) > label_x(0)


def test_a_very_long_recording_shows_its_start_and_says_so():
    ecg = quick_ecg(rate=20, seconds=400)
    assert len(lay_out(ecg, None)) == MOST_SHEETS
    assert "The signal after 300 s is only in the attached aECG" in page_text(report(ecg))


@pytest.mark.parametrize("script", NAMES)
def test_names_in_any_script_extract_and_verify(script):
    family, first = NAMES[script]
    data = report(named(family, first))
    assert failures(data) == {}
    text = page_text(data)
    if script in ("arabic", "hebrew"):
        assert f"Last name: {family}" in text and f"First name: {first}" in text
    else:
        assert f"Name: {family}, {first}" in text


@settings(max_examples=30)
@given(st.lists(st.text(st.characters(exclude_categories=["Cs"]), max_size=40), min_size=4, max_size=4))
@example(["a\u200db (x\\", "שלום 12.5% abc)", "\ue000𠀀😀", "e" + "\u0301" * 30])
@example(["a \u200d b", "", "\u200c", "x"])
@example(["Interpretation:", "Notices:", "Read by OCR", "Page 1 of 2"])
@example(["", "ID: 5", "", "Unconfirmed report"])
@example(["علي" * 60, "x", "".join(map(chr, range(0x4E00, 0x4F00))), "Continued on page 2"])
def test_any_text_gives_a_file_that_verifies(texts):
    ecg = quick_ecg(seconds=1)
    patient = Patient("A-1", texts[0] or None, texts[1] or None)
    ecg = replace(ecg, traces=ecg.traces[:1], patient=patient, statements=tuple(texts[2:]))
    ecg = replace(ecg, notices=tuple(texts[1:]), other_text=tuple(texts[::-1]), confirmed_by=texts[2])
    assert failures(report(ecg)) == {}


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_pieces_of_signal_give_a_file_that_verifies(seed):
    random = np.random.default_rng(seed)
    ecg = quick_ecg(seconds=25)
    traces = []
    for trace in random.choice(np.array(ecg.traces), random.integers(1, 30)):
        first = int(random.choice([0, 245, 250, 500, random.integers(2400)]))
        piece = trace.part(first, first + int(random.choice([2, 8, 250, 1000, random.integers(2, 2500)])))
        traces.append(
            replace(
                piece, samples=piece.samples * random.choice([0, 1, 1, 3]) + random.choice([0, 0, 400, -5000])
            )
        )
    layout = random.choice([None, *LAYOUTS])
    printed_as = random.choice([None, "6x2+1", "3x5", "1x1", *LAYOUTS])
    ecg = replace(with_traces(ecg, traces), provenance=Provenance(layout=printed_as))
    assert failures(report(ecg, report_layout=layout, paper=random.choice(["a4", "letter"]))) == {}


def test_unsigned_output_is_deterministic():
    first = report(named(*NAMES["arabic"]))
    report(named(*NAMES["thai"]))
    assert report(named(*NAMES["arabic"])) == first
    with pikepdf.open(io.BytesIO(first)) as pdf:
        assert pdf.Root.OutputIntents[0].DestOutputProfile.read_bytes()[24:26] == (2000).to_bytes(2)


def test_the_source_is_attached_only_on_request():
    ecg = replace(quick_ecg(), provenance=Provenance(Recovery.VECTOR))
    source = SourceFile(aecg.write(quick_ecg(seed=1), WriteOptions()), "../Other Patient.xml")
    data = report(ecg, source=source, attach_source=True)
    assert failures(data) == {} and "recovered from a PDF printout" in page_text(data)
    with pikepdf.open(io.BytesIO(data)) as pdf, pikepdf.open(io.BytesIO(report(ecg, source=source))) as plain:
        assert pdf.attachments["source.xml"].get_file().read_bytes() == source.data
        assert list(plain.attachments) == ["aecg.xml"]


@pytest.mark.parametrize(
    ("ecg", "options", "cause"),
    [
        (quick_ecg(), {"paper": "a3"}, "unknown paper"),
        (quick_ecg(), {"report_layout": "4x3"}, "unknown report layout"),
        (quick_ecg(seconds=0.01), {}, "no two samples"),
        (replace(quick_ecg(), statements=("x" * 600_000,)), {}, "text is longer"),
        (replace(quick_ecg(), other_text=("x",) * 5000), {}, "100 pages"),
        (replace(quick_ecg(), text_pictures=(TextPicture(b"GIF89a", 10, 10),)), {}, "not a readable PNG"),
        (replace(quick_ecg(), text_pictures=(text_picture(width=0),)), {}, "no size"),
        (with_traces(quick_ecg(), [replace(quick_ecg().traces[0], samples=[0, 1e8])]), {}, "too large"),
    ],
)
def test_what_cannot_be_printed_is_an_error(ecg, options, cause):
    with pytest.raises(WriteError, match=cause):
        report(ecg, **options)


def test_verapdf_and_pdfsig_accept_signed_files(tmp_path):
    signing = demo_signing(tmp_path)
    every_script = replace(
        named(*NAMES["arabic"]), statements=(" ".join(sum(NAMES.values(), ())), "\ue000 𠀀")
    )
    source = {"source": SourceFile(b"\x89PNG\r\n\x1a\n"), "attach_source": True}
    files = {layout: report(report_layout=layout, signing=signing) for layout in LAYOUTS}
    files["scripts"] = report(every_script, paper="letter", signing=signing)
    files["printout"] = report(printout(), signing=signing, **source)
    files["wordy"] = report(AWKWARD["wordy"], signing=signing)
    files["annotated"] = report(annotated(), signing=signing)
    for name, data in files.items():
        (tmp_path / f"{name}.pdf").write_bytes(data)
        said = subprocess.run(
            [tool("pdfsig"), "-nocert", tmp_path / f"{name}.pdf"], capture_output=True, text=True
        )
        assert "Signature is Valid" in said.stdout and "Total document signed" in said.stdout
    (tmp_path / "unsigned.pdf").write_bytes(report())
    tool("java")
    run = subprocess.run(
        [shared("tools/pdfa-check"), *tmp_path.glob("*.pdf")], capture_output=True, text=True
    )
    assert run.returncode == 0 and run.stdout.count("PASS") == len(files) + 1, run.stdout + run.stderr
