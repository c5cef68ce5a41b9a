"""Pictures of a source's text: on the page, under `verify`, and read back."""

import io
import re
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pikepdf
import pytest
from pikepdf import Dictionary
from PIL import Image

from gateway import convert
from gateway.formats.pdfecg.verify.verifier import verify
from tests.support.needs import tool
from tests.support.pdfecg import (
    annotated,
    edited,
    failures,
    page_text,
    printout,
    report,
    substitute,
    text_picture,
)


@cache
def genuine():
    return report(annotated())


def with_picture(picture):
    return report(replace(printout(), text_pictures=(picture,)))


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture.png)).convert("RGB"))


def test_pictures_stand_under_their_heading_at_their_size_on_paper():
    assert "Picture of the source's own text" in page_text(genuine(), 2)
    listed = subprocess.run(
        [tool("pdfimages"), "-list", "-"], input=genuine(), capture_output=True, check=True
    )
    rows = [line.split() for line in listed.stdout.decode().splitlines()[2:]]
    sizes = [25.4 * int(row[3]) / int(row[12]) for row in rows]
    assert [row[0] for row in rows] == ["2"] * 3 and sizes == pytest.approx([120, 60, 90], rel=0.01)


def test_verify_says_what_it_cannot_check():
    (finding,) = (each for each in verify(genuine()).findings if each.name == "pictures")
    assert finding.passed and "is not checked" in finding.detail


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "P", "RGBA", "LA"])
def test_a_picture_is_read_back_pixel_for_pixel(mode):
    picture = text_picture(mode)
    (got,) = convert.read(with_picture(picture)).ecg.text_pictures
    assert np.array_equal(pixels(got), pixels(picture)) and (got.width, got.height) == (120, 20)


def test_a_whole_page_is_narrowed_to_fit_and_cut_between_its_lines():
    picture = text_picture(width=297, height=283)
    data = with_picture(picture)
    parts = convert.read(data).ecg.text_pictures
    assert failures(data) == {} and [part.width for part in parts] == [258, 258]
    assert sum(part.height for part in parts) == pytest.approx(283 * 258 / 297, abs=0.02)
    assert np.array_equal(np.vstack([pixels(part) for part in parts]), pixels(picture))
    assert (pixels(parts[1])[0] == 255).all()


def image(pdf):
    return pdf.pages[1].Resources.XObject.P0


def redrawn(pattern, new):
    def change(pdf):
        stream = pdf.pages[1].Contents[0]
        content, count = re.subn(pattern, new, stream.read_bytes(), count=1)
        assert count
        stream.write(content)

    return change


def transparent(pdf):
    pdf.pages[1].Resources.ExtGState = Dictionary(G=Dictionary(ca=0))
    redrawn(rb"/P0 Do", b"/G gs /P0 Do")(pdf)


def moved_to_the_first_page(pdf):
    pdf.pages[0].Resources.XObject = Dictionary(P0=image(pdf))
    drawing = re.search(rb"q \S+ 0 0 [^\n]*/P0 Do Q\n[^S]*S", pdf.pages[1].Contents[0].read_bytes())[0]
    substitute(pdf.pages[1].Contents[0], drawing, b"")
    pdf.pages[0].contents_add(drawing)


def painted(operators):
    return lambda pdf: pdf.pages[1].contents_add(operators)


FORGERIES = {
    "one pixel altered": (
        "as the aECG lists",
        lambda pdf: image(pdf).write(b"\0" + image(pdf).read_bytes()[1:]),
    ),
    "decoded to white": (
        "as the aECG lists",
        lambda pdf: image(pdf).stream_dict.__setitem__("/Decode", pikepdf.Array([1, 1])),
    ),
    "transparent": ("as the aECG lists", transparent),
    "clipped": ("as the aECG lists", redrawn(rb"/P0 Do", b"0 0 0.5 1 re W n /P0 Do")),
    "mirrored": ("as the aECG lists", redrawn(rb"/P0 Do", b"-1 0 0 1 1 0 cm /P0 Do")),
    "removed": ("missing", redrawn(rb"/P2 Do", b"")),
    "repeated": ("does not list", painted(b"q 40 0 0 10 500 100 cm /P0 Do Q")),
    "moved onto the name": ("frame", redrawn(rb"\S+ cm /P0", b"530 cm /P0")),
    "moved to the first page": ("page 1 is not alone", moved_to_the_first_page),
    "frame removed": ("frame", redrawn(rb"(/P0 Do Q\n[^S]*)S", rb"\1n")),
    "heading removed": ("heading", redrawn(rb"\(Picture of[^)]*\)", b"()")),
    "partly covered": ("not alone", painted(b"1 g 100 430 30 10 re f")),
    "checked words below it": ("heading", painted(b"BT /F0 9 Tf 60 100 Td (Vent. rate) Tj ET")),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_is_caught(forgery):
    words, change = FORGERIES[forgery]
    found = failures(edited(genuine(), change))
    assert words in found.get("pictures", ""), found


def test_a_page_of_pictures_cannot_be_added_to_a_report():
    def add_page(pdf):
        pdf.pages.append(other.pages[1])

    with pikepdf.open(io.BytesIO(with_picture(text_picture()))) as other:
        assert "does not list" in failures(edited(report(printout()), add_page))["pictures"]


def test_an_altered_picture_is_held_and_not_passed_on():
    reading = convert.read(edited(genuine(), FORGERIES["one pixel altered"][1]))
    assert reading.ecg.text_pictures == ()
    assert "pdf-ecg-pictures" in [check.name for check in reading.checks if not check.passed]
