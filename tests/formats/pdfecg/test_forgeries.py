"""Each change to an unsigned file must be caught by the check that is there for it."""

import re
from dataclasses import replace
from functools import cache

import pytest
from pikepdf import Array, Dictionary, Name

from gateway.formats.pdfecg.verify.verifier import verify
from tests.support.pdfecg import (
    NAMES,
    aecg_stream,
    edited,
    failures,
    named,
    printout,
    quick_ecg,
    report,
    substitute,
)

WAVE = b"100 200 m " + b" ".join(b"%d %d l" % (101 + at, 200 + at % 7) for at in range(60)) + b" S"


@cache
def genuine():
    return report(quick_ecg(resolution=0.25))


def stream(pdf, number):
    """0 is the paper with its words, 1 is lead I, 2 lead II and so on."""
    return pdf.pages[0].Contents[number]


def in_page(old, new):
    return lambda pdf: substitute(stream(pdf, 0), old, new)


def in_data(old, new):
    return lambda pdf: substitute(aecg_stream(pdf), old, new, -1)


def pen(operators, **state):
    def change(pdf):
        pdf.pages[0].Resources.ExtGState = Dictionary(G=Dictionary(**state))
        substitute(stream(pdf, 1), b"1 J 1 j", operators)

    return change


def painted(operators, first=False):
    return lambda pdf: pdf.pages[0].contents_add(b"q %s Q\n" % operators, prepend=first)


def moved(dx, dy, points=slice(100, 101)):
    def change(pdf):
        lines = stream(pdf, 1).read_bytes().split(b"\n")
        for at in range(1, len(lines) - 2)[points]:
            x, y, operator = lines[at].split()
            lines[at] = b"%.4f %.4f %s" % (float(x) + dx, float(y) + dy, operator)
        stream(pdf, 1).write(b"\n".join(lines))

    return change


def layer(pdf, number=2):
    return pdf.Root.OCProperties.OCGs[number]


def setting(owner, **entries):
    def change(pdf):
        for key, value in entries.items():
            owner(pdf)[f"/{key}"] = value(pdf) if callable(value) and not hasattr(value, "objgen") else value

    return change


def renamed(old, new, number=2):
    return setting(
        lambda pdf: layer(pdf, number), Name=lambda pdf: str(layer(pdf, number).Name).replace(old, new)
    )


def configuration(pdf):
    return pdf.Root.OCProperties.D


def page(pdf):
    return pdf.pages[0].obj


def annotated(**entries):
    return setting(page, Annots=lambda pdf: [Dictionary(Rect=[100, 350, 200, 420], **entries)])


def both(*changes):
    return lambda pdf: [change(pdf) for change in changes]


def one_step_in_the_data(pdf):
    data = aecg_stream(pdf).read_bytes()
    aecg_stream(pdf).write(
        re.sub(rb"<digits>(-?\d+)", lambda found: b"<digits>%d" % (int(found[1]) + 1), data, count=1)
    )


def last_sample_of_lead_one(pdf):
    aecg_stream(pdf).write(re.sub(rb"\d+</digits>", b"777</digits>", aecg_stream(pdf).read_bytes(), count=1))


def without_lead_one(pdf):
    del page(pdf).Contents[1], pdf.Root.OCProperties.OCGs[2], configuration(pdf).Order[2][0]


def swapped_labels(one, other):
    return both(in_page(one, b"(?)"), in_page(other, one), in_page(b"(?)", other))


def name_behind_a_false_map(pdf):
    """The page shows "Sampce"; its text, like the data, says "Sample"."""
    font = pdf.pages[0].Resources.Font.F1
    substitute(stream(pdf, 0), b"(Sample,", b"(Sampce,")
    substitute(font.ToUnicode, b"<63> <0063>", b"<63> <006C>")


def picture(pdf):
    image = pdf.make_stream(
        b"\xff", Subtype=Name.Image, Width=1, Height=1, BitsPerComponent=8, ColorSpace=Name.DeviceGray
    )
    pdf.pages[0].Resources.XObject = Dictionary(P=image)
    painted(b"40 0 0 40 100 380 cm /P Do")(pdf)


def second_aecg(pdf):
    other = pdf.make_stream(aecg_stream(pdf).read_bytes().replace(b"Sample", b"Other"))
    pdf.Root.AF[0].EF.UF = other


def in_faint_group(pdf):
    form = pdf.make_stream(
        stream(pdf, 1).read_bytes().replace(b"1 J", b"/Full gs"),
        Subtype=Name.Form, BBox=[0, 0, 900, 600], Group=Dictionary(S=Name.Transparency),
    )  # fmt: skip
    pdf.pages[0].Resources.XObject = Dictionary(X=form)
    pdf.pages[0].Resources.ExtGState = Dictionary(Faint=Dictionary(ca=0, CA=0), Full=Dictionary(CA=1, ca=1))
    stream(pdf, 1).write(b"q /Faint gs /X Do Q")


def stretched_grid(pdf):
    paper = stream(pdf, 0).read_bytes()
    start, end = paper.index(b"0.98 0.8"), paper.index(b"0 0 0 RG 0.6")
    stream(pdf, 0).write(b"%s q 1.2 0 0 1 0 0 cm %s Q %s" % (paper[:start], paper[start:end], paper[end:]))


def halved_pulse(pdf):
    paper = stream(pdf, 0).read_bytes()
    low, high = re.search(rb"0.6 w\n\S+ (\S+) m \S+ \S+ l \S+ (\S+) l", paper).groups()
    start = paper.index(b"0.6 w")
    stream(pdf, 0).write(
        paper[:start] + paper[start:].replace(high, b"%.3f" % ((float(low) + float(high)) / 2), 2)
    )


FORGERIES = {
    "point moved up": ("samples", "uV at sample 100", moved(0, 0.003)),
    "point moved sideways": ("samples", "out of time at sample 100", moved(0.03, 0)),
    "trace moved up": ("samples", "differs from the data", moved(0, 3, slice(None))),
    "trace moved sideways": ("samples", "out of line", moved(-1.4, 0, slice(None))),
    "sample altered by one step": ("samples", "uV at sample 0", one_step_in_the_data),
    "data's step altered": ("samples", "differs", in_data(b'value="0.25"', b'value="0.26"')),
    "data's rate altered": ("samples", "out of time", in_data(b'value="0.01"', b'value="0.011"')),
    "point added": (
        "samples",
        "251 points for 250",
        lambda pdf: substitute(stream(pdf, 1), b"S Q", b"300 400 l S Q"),
    ),
    "pen lifted": (
        "samples",
        "continuous",
        lambda pdf: stream(pdf, 1).write(
            re.sub(rb"(\n1\d\d\S+ \S+) l", rb"\1 m", stream(pdf, 1).read_bytes(), count=1)
        ),
    ),
    "transform": ("samples", "transformed", pen(b"1 0 0 0.5 0 200 cm")),
    "dashes": ("samples", "dashed", pen(b"[1 500] 0 d")),
    "closed path": ("samples", "closed", lambda pdf: substitute(stream(pdf, 1), b"S Q", b"s Q")),
    "another lead's layer": ("samples", "differs", renamed("LEAD_I_", "LEAD_V1_")),
    "unknown lead's layer": ("samples", "not in the data", renamed("LEAD_I_", "LEAD_V9_")),
    "range past the data": ("samples", "does not have", renamed("0:1:249", "900:1:1149")),
    "sparse samples": ("samples", "skips", renamed("0:1:249", "0:4:996")),
    "other gain in the layer": ("samples", "differs", renamed(":10", ":20", 0)),
    "white trace": ("visibility", "too pale", pen(b"1 G")),
    "yellow trace": ("visibility", "too pale", pen(b"0 0 1 0 K")),
    "transparent trace": ("visibility", "too pale", pen(b"/G gs", CA=0.05)),
    "blended trace": ("visibility", "blended", pen(b"/G gs", BM=Name.Screen)),
    "masked trace": ("visibility", "masked", pen(b"/G gs", SMask=Dictionary(S=Name.Alpha))),
    "trace in a faint group": ("visibility", "masked", in_faint_group),
    "fat trace": ("visibility", "thick", pen(b"/G gs", LW=12)),
    "clipped trace": ("visibility", "clipped", pen(b"0 0 842 400 re W n")),
    "trace clipped to a shape": ("visibility", "shape", pen(b"0 0 m 900 0 l 900 900 l W n")),
    "cropped page": ("visibility", "leaves the page", setting(page, CropBox=[0, 0, 700, 595])),
    "white box on a trace": ("visibility", "other paint", painted(b"1 g 100 380 12 40 re f")),
    "black ground": ("visibility", "other paint", painted(b"0 g 150 380 12 40 re f", first=True)),
    "white line along a trace": ("visibility", "other paint", painted(b"1 G 1 w 0 394.2 m 842 394.2 l S")),
    "dense lines": (
        "visibility",
        "too close",
        painted(b"1 0.8 0.8 RG " + b" ".join(b"%d 0 m %d 470 l S" % (x, x) for x in range(100, 120))),
    ),
    "false pacing spike": ("visibility", "other paint", painted(b"150 390 m 150 420 l S")),
    "white letters on a trace": (
        "visibility",
        "other paint",
        painted(b"BT 1 g /F1 40 Tf 140 385 Td (MMM) Tj ET"),
    ),
    "picture on a trace": ("visibility", "other paint", picture),
    "note on a trace": ("visibility", "annotation", annotated(Subtype=Name.Square)),
    "signature box on a trace": ("visibility", "covers", annotated(Subtype=Name.Widget, FT=Name.Sig)),
    "name under a white box": ("visibility", "hidden or covered", painted(b"1 g 78 550 200 25 re f")),
    "name printed over": (
        "visibility",
        "over other text",
        painted(b"BT /F1 13 Tf 82 558.4 Td (Other) Tj ET"),
    ),
    "false Unicode map": ("visibility", "Unicode map", name_behind_a_false_map),
    "extra trace": ("layers", "outside the trace layers", painted(WAVE)),
    "extra trace in the header": ("layers", "outside", painted(b"1 0 0 1 0 275 cm " + WAVE)),
    "extra trace in pieces": (
        "layers",
        "outside",
        painted(b" ".join(b"%d 250 m %d 252 l S" % (x, x + 1) for x in range(100, 130))),
    ),
    "extra trace in the main layer": ("layers", "outside", in_page(b"Q EMC", WAVE + b" Q EMC")),
    "trace taken out of its layer": (
        "layers",
        "has no trace",
        lambda pdf: substitute(stream(pdf, 1), b"/OC /T0 BDC", b"/Span BMC"),
    ),
    "layer switched off": ("layers", "switched off", setting(configuration, OFF=lambda pdf: [layer(pdf)])),
    "all layers off": ("layers", "switched off", setting(configuration, BaseState=Name.OFF)),
    "layer not printed": (
        "layers",
        "in print",
        setting(layer, Usage=Dictionary(Print=Dictionary(PrintState=Name.OFF))),
    ),
    "layer not listed": ("layers", "list of layers", lambda pdf: configuration(pdf).Order[2].__delitem__(0)),
    "shown when off": (
        "layers",
        "only when",
        setting(
            lambda pdf: page(pdf).Resources.Properties,
            T0=lambda pdf: Dictionary(Type=Name.OCMD, OCGs=layer(pdf), P=Name.AllOff),
        ),
    ),
    "page upside down": ("layers", "rotated", setting(page, Rotate=180)),
    "labels swapped in a column": (
        "labels",
        "Lead V1 on page 1 is labelled V2",
        swapped_labels(b"(V1)", b"(V2)"),
    ),
    "labels swapped in a row": ("labels", "is labelled", swapped_labels(b"(aVR)", b"(V4)")),
    "label removed": ("labels", "has no label", in_page(b"(III)", b"()")),
    "printed speed": ("scale", "50 mm/s", in_page(b"(25 mm/s)", b"(50 mm/s)")),
    "printed gain": ("scale", "20 mm/mV", in_page(b"(10 mm/mV)", b"(20 mm/mV)")),
    "pulse": ("scale", "0.50 mV", halved_pulse),
    "grid": ("scale", "1.20 mm apart", stretched_grid),
    "name on the page": ("patient", "Sampl, Synthetic", in_page(b"(Sample,", b"(Sampl,")),
    "family name in the data": ("patient", "Other, Synthetic", in_data(b">Sample<", b">Other<")),
    "given name in the data": ("patient", "Sample, Synth", in_data(b">Synthetic<", b">Synth<")),
    "invisible name": (
        "patient",
        "name",
        in_page(b"/F1 13 Tf (Sample, Synthetic) Tj", b"3 Tr /F1 13 Tf (Sample, Synthetic) Tj 0 Tr"),
    ),
    "second name": ("patient", "Other", painted(b"BT /F0 9 Tf 60 475 Td (Name: Other) Tj ET")),
    "ID": ("patient", "DEMO-00010", in_page(b"(DEMO-0001)", b"(DEMO-00010)")),
    "birth date": ("patient", "date of birth", in_data(b"19700101", b"19700102")),
    "sex": ("patient", "sex", in_data(b'code="UN"', b'code="F"')),
    "day": ("time", "2025-03-13", in_page(b"2025-03-14", b"2025-03-13")),
    "second": ("time", "09:26:52", in_page(b"09:26:53", b"09:26:52")),
    "measurement": ("findings", "86 bpm", in_page(b"(68 bpm)", b"(86 bpm)")),
    "statement": ("findings", "statements", in_page(b"(Sinus rhythm)", b"(Sinus arrhythmia)")),
    "statement and producer": (
        "findings",
        "statements",
        both(in_page(b"(Sinus rhythm)", b"(Sinus)"), setting(lambda pdf: pdf.trailer.Info, Producer="x")),
    ),
    "confirmation": ("findings", "status", in_page(b"(Unconfirmed", b"(Confirmed")),
    "family and given name exchanged": (
        "patient",
        "name",
        in_page(b"Sample, Synthetic", b"Synthetic, Sample"),
    ),
    "sample that is not printed": ("structure", "checksum", last_sample_of_lead_one),
    "false beat beside a trace": ("additions", "drawing", painted(b"300 335 m 302 355 l 304 333 l S")),
    "false spike beside a trace": ("additions", "drawing", painted(b"300 335 m 300 355 l S")),
    "dark line through the page": ("additions", "drawing", painted(b"300.5 40 m 300.5 465 l S")),
    "words in the header": ("additions", "Sinus", painted(b"BT /F0 9 Tf 700 480 Td (Sinus) Tj ET")),
    "age": ("findings", "25 years", in_page(b"(55 years)", b"(25 years)")),
    "filter": ("additions", "Filter", in_page(b"150 Hz", b"15 Hz")),
    "birth date only on the page": (
        "additions",
        "1970-01-01",
        both(
            in_data(b'<birthTime value="19700101"/>', b""),
            in_page(b"(Age:)", b"()"),
            in_page(b"(55 years)", b"()"),
        ),
    ),
    "trace removed with its layer": ("additions", '"I"', without_lead_one),
    "second aECG": ("structure", "more than one aECG", second_aecg),
    "script": (
        "structure",
        "scripts",
        setting(lambda pdf: pdf.Root, OpenAction=Dictionary(S=Name.SetOCGState, State=Array())),
    ),
    "layers removed": ("structure", "LAYOUT", lambda pdf: pdf.Root.__delitem__("/OCProperties")),
    "relationship": (
        "structure",
        "Alternative",
        setting(lambda pdf: pdf.Root.AF[0], AFRelationship=Name.Data),
    ),
}


def test_saving_the_file_again_is_no_forgery():
    assert verify(edited(genuine(), lambda pdf: None)).passed


@pytest.mark.filterwarnings("ignore:This document has 1 form widget")
@pytest.mark.parametrize("forgery", FORGERIES)
def test_is_caught(forgery):
    check, words, change = FORGERIES[forgery]
    found = failures(edited(genuine(), change))
    assert words in found.get(check, ""), found


@pytest.mark.parametrize("script", NAMES)
def test_a_swapped_name_is_caught_in_any_script(script):
    family, first = NAMES[script]
    change = in_data(f">{family}<".encode(), f">{first}<".encode())
    assert list(failures(edited(report(named(family, first)), change))) == ["patient"]


def test_a_recovered_signal_must_say_so():
    change = in_page(b"(Signal recovered from a scanned picture, not the", b"(the")
    assert "recovered" in failures(edited(report(printout()), change))["findings"]


def test_labels_swapped_between_close_rows_are_caught():
    data = report(replace(quick_ecg(), statements=()), report_layout="12x1")
    assert list(failures(edited(data, swapped_labels(b"(aVL)", b"(aVF)")))) == ["labels"]
