"""PDF-ECG as input: from other writers, damaged, and read from the page alone."""

import io
import zlib
from dataclasses import replace

import numpy as np
import pikepdf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pikepdf import Dictionary, Name

from gateway import convert
from gateway.ecg.errors import OtherKindError, RefusedError
from gateway.ecg.options import ReadOptions, SourceFile, WriteOptions
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.aecg import writer as aecg
from gateway.formats.pdfecg.reader import read
from gateway.formats.pdfecg.verify.verifier import verify
from gateway.printout.vector import reader as vector
from tests.support.pdfecg import (
    LAYOUTS,
    aecg_stream,
    demo_signing,
    edited,
    failures,
    quick_ecg,
    report,
    substitute,
    with_traces,
)

ECG = quick_ecg(seconds=2, rate=200)
HEADER = (
    "Patient: SYNTHETIC SAMPLE   MRN: DEMO-0001",
    "DOB: 01/01/1970",
    "14-Mar-2025 9:26 AM",
    "50mm/sec 5,0 mm/mV",
)


def foreign(header=HEADER, *, forms=False, decimals=3, step=1, labels=True, grid_on_top=False):
    """A conforming file that shares no habit with ours: its own scale, wording, font and structure."""
    pdf = pikepdf.new()
    page = pdf.add_blank_page(page_size=(600, 800))
    main, group = (
        pdf.make_indirect(Dictionary(Type=Name.OCG, Name=name)) for name in ("LAYOUT_50:5", "Rhythm")
    )
    grid = b"q 1 0 0 RG 0.1 w 2.83465 0 0 2.83465 0 0 cm %s S Q\n" % b" ".join(
        b"%d 10 m %d 240 l 10 %d m 200 %d l" % (mm, mm, mm, mm) for mm in range(10, 241, 5) if mm <= 200
    )
    words = [(40, 770 - 14 * number, line) for number, line in enumerate(header)]
    content, layers, properties, objects = b"" if grid_on_top else grid, [], {}, {}
    for row, trace in enumerate(ECG.traces):
        offset, last = 640 - 45 * row, (len(trace.samples) - 1) // step * step
        name = f"MDC_ECG_LEAD_{trace.lead}_0:{step}:{last}:{offset}"
        layers.append(pdf.make_indirect(Dictionary(Type=Name.OCG, Name=name)))
        points = zip(
            100 + trace.times[::step] * 50 * 72 / 25.4,
            offset + trace.samples[::step] * 0.005 * 72 / 25.4,
            strict=True,
        )
        path = " ".join(
            f"{x:.{decimals}f} {y:.{decimals}f} {'l' if at else 'm'}" for at, (x, y) in enumerate(points)
        )
        drawing = f"q 0 0 0.6 RG 30 30 540 700 re W n {path} S Q".encode()
        if forms:
            objects[f"/X{row}"] = pdf.make_stream(
                drawing, Subtype=Name.Form, BBox=[0, 0, 600, 800], OC=layers[-1]
            )
            content += b"/X%d Do\n" % row
        else:
            properties[f"/L{row}"] = layers[-1]
            content += b"/OC /L%d BDC %s EMC\n" % (row, drawing)
        words += [(70, offset - 12, trace.lead)] * labels
    content += (
        grid * grid_on_top
        + "".join(f"BT /H 9 Tf {x} {y} Td ({text}) Tj ET\n" for x, y, text in words).encode()
    )
    font = Dictionary(
        Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica, Encoding=Name.WinAnsiEncoding
    )
    page.Contents = pdf.make_stream(content)
    page.Resources = Dictionary(
        Font=Dictionary(H=font), Properties=Dictionary(properties), XObject=Dictionary(objects)
    )
    pdf.Root.OCProperties = Dictionary(OCGs=[main, group, *layers], D=Dictionary(Order=[main, group, layers]))
    spec = pikepdf.AttachedFileSpec(pdf, aecg.write(ECG, WriteOptions()), relationship=Name.Alternative)
    pdf.attachments["record.xml"] = spec
    output = io.BytesIO()
    pdf.save(output, object_stream_mode=pikepdf.ObjectStreamMode.generate)
    return output.getvalue()


@pytest.mark.parametrize(
    "habits",
    [
        {}, {"forms": True}, {"decimals": 2}, {"step": 2}, {"grid_on_top": True},
        {"header": (), "labels": False},
        {"header": ("Sample Synthetic  DEMO-0001", "geb. 01.01.1970", "14.03.2025 09:26:53")},
        {"header": ("Sample Synthetic", "Printed: 2026-01-01 10:00")},
        {"header": ("Name: Sample, S. ID: DEMO-0001", "Date: 03/14/25", "Sex: unknown")},
        {"header": ("Surname: Sample", "First name: Synthetic", "Recorded: March 14, 2025")},
    ],
    ids=str,
)  # fmt: skip
def test_conforming_files_from_other_writers_pass(habits):
    assert failures(foreign(**habits)) == {}


@pytest.mark.parametrize(
    ("header", "check"),
    [
        (("Other Person  DEMO-0001",), "patient"),
        (("Patient: Synthetic Other",), "patient"),
        (("Name: Sample, Synthetic ID: DEMO-0002",), "patient"),
        (("Sample Synthetic", "15.03.2025 09:26"), "time"),
        (("Sample Synthetic", "14-Mar-2025 9:26 PM"), "time"),
        (("Sample Synthetic", "25 mm/s"), "scale"),
    ],
)
def test_other_writers_words_are_checked_too(header, check):
    assert list(failures(foreign(header))) == [check]


def test_what_is_not_printed_is_reported_as_not_checked():
    findings = verify(foreign((), labels=False)).findings
    assert {each.name for each in findings if each.passed is None} == {
        "signature",
        "labels",
        "patient",
        "time",
        "findings",
    }


def test_the_whole_record_is_read_from_the_aecg(tmp_path):
    ecg, signing = synthetic_ecg(), demo_signing(tmp_path)
    reading = convert.read(report(ecg, signing=signing), ReadOptions(trust=(signing.certificate,)))
    assert (reading.kind, reading.verdict, reading.ecg.patient) == ("pdf-ecg", "pass", ecg.patient)
    assert np.array_equal(
        [each.samples for each in reading.ecg.traces], [each.samples for each in ecg.traces]
    )


def test_a_mismatch_is_held():
    data = edited(report(), lambda pdf: substitute(aecg_stream(pdf), b">Sample<", b">Other<"))
    reading = read(SourceFile(data), ReadOptions())
    assert reading.verdict == "review"
    assert reading.reasons == ["The patient on the page is not the one in the embedded aECG."]


def test_an_unsigned_file_is_held_where_trust_is_asked_for(tmp_path):
    reading = read(SourceFile(report()), ReadOptions(trust=(demo_signing(tmp_path).certificate,)))
    assert reading.reasons == ["The file is not signed, but a trusted signature is asked for."]


def without_layers_and_aecg(pdf):
    del pdf.Root.OCProperties
    aecg_stream(pdf).write(b"<invoice/>")


@pytest.mark.parametrize(
    "data", [b"%PDF-1.7 /EmbeddedFile", edited(report(), without_layers_and_aecg)], ids=["broken", "plain"]
)
def test_any_other_pdf_is_passed_on(data):
    with pytest.raises(OtherKindError):
        read(SourceFile(data), ReadOptions())


def form_that_calls_itself(pdf):
    form = pdf.make_stream(b"/X Do /X Do", Subtype=Name.Form, BBox=[0, 0, 9, 9])
    pdf.pages[0].Resources.XObject = Dictionary(X=form)
    pdf.pages[0].contents_add(b"/X Do")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda pdf: substitute(aecg_stream(pdf), b"<digits>", b"<digits>nan "), "aECG inside"),
        (lambda pdf: aecg_stream(pdf).write(b"<other/>"), "aECG is missing"),
        (
            lambda pdf: aecg_stream(pdf).write(
                zlib.compress(bytes(2**28 + 2**20), 1), filter=Name.FlateDecode
            ),
            "unpacks",
        ),
        (lambda pdf: pdf.pages[0].contents_add(b"n " * 2_000_001), "operators"),
        (lambda pdf: [pdf.add_blank_page() for _ in range(100)], "100 pages"),
        (form_that_calls_itself, "nested too deeply"),
    ],
)
def test_unreadable_or_boundless_content_is_refused(change, cause):
    with pytest.raises(RefusedError, match=cause) as raised:
        read(SourceFile(edited(report(), change)), ReadOptions())
    assert not isinstance(raised.value, OtherKindError)


def unpacked(data):
    output = io.BytesIO()
    with pikepdf.open(io.BytesIO(data)) as pdf:
        pdf.save(output, compress_streams=False, stream_decode_level=pikepdf.StreamDecodeLevel.all)
    return output.getvalue()


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    ecg = quick_ecg(seconds=1)
    ecg = with_traces(ecg, ecg.traces[:2])
    return [unpacked(report(ecg)), report(ecg, signing=demo_signing(tmp_path_factory.mktemp("keys")))]


@settings(max_examples=120)
@given(seed=st.integers(0, 10**9))
def test_mutated_files_give_a_reading_or_a_refusal(seeds, seed):
    random = np.random.default_rng(seed)
    data = bytearray(seeds[seed % 2])
    for _ in range(random.integers(1, 6)):
        data[random.integers(len(data))] = random.choice(list(b"0199-. /[]<>()RqQml\0\xff"))
    try:
        assert read(SourceFile(bytes(data)), ReadOptions()).ecg.traces
    except RefusedError as error:
        assert str(error)


@pytest.mark.parametrize(("layout", "paper"), list(zip(LAYOUTS, ("a4", "letter") * 3, strict=False)))
def test_the_vector_reader_recovers_the_record_from_the_page_alone(layout, paper):
    ecg = replace(synthetic_ecg(), patient=replace(synthetic_ecg().patient, sex="F"))

    def strip(pdf):
        del pdf.Root.AF, pdf.Root.Names
        for layer in pdf.Root.OCProperties.OCGs:
            layer.Name = "layer"

    reading = vector.read(
        SourceFile(edited(report(ecg, report_layout=layout, paper=paper), strip)), ReadOptions()
    )
    got = reading.ecg
    assert reading.verdict == "pass" and got.leads == ecg.leads and got.provenance.layout == layout
    for trace in got.traces:
        difference = trace.samples - ecg.longest(trace.lead).at(trace.times)
        assert trace.seconds > 2.49 and np.nanmax(np.abs(difference - np.nanmedian(difference))) < 1
    assert (replace(got.patient, age=None), got.acquisition.time) == (ecg.patient, ecg.acquisition.time)
    assert (got.measurements, got.statements, got.confirmed) == (ecg.measurements, ecg.statements, False)


def test_operands_without_end_are_refused_before_parsing():
    flood = edited(report(), lambda pdf: pdf.pages[0].contents_add(b"1 " * 6_000_001 + b"m"))
    with pytest.raises(RefusedError, match="operands"):
        verify(flood)


def test_an_attachment_without_its_optional_type_is_found():
    def untyped(pdf):
        del aecg_stream(pdf)["/Type"]

    output = io.BytesIO()
    with pikepdf.open(io.BytesIO(edited(report(), untyped))) as pdf:
        pdf.save(output, object_stream_mode=pikepdf.ObjectStreamMode.generate)
    assert convert.read(output.getvalue()).kind == "pdf-ecg"
