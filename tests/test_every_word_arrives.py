"""Arbitrary lines, typed into the interpretation of each maker's real page, arrive in every output."""

import io
import json
import random
import re
import subprocess
from dataclasses import replace

import pydicom
import pymupdf
import pytest
from lxml import etree

from gateway.convert import read, write, write_files
from tests.support.needs import corpus, tool
from tests.support.pdfecg import failures
from tests.support.results import fhir_bundle, hl7_message, pdf_parcel
from tests.support.statements import arbitrary_lines, letters

# The file, the lines of its interpretation that are typed over, and how many lines it has room for.
PAGES = {
    "ge-muse": ("words/muse_comparison.pdf", slice(None), 9),
    "ge-muse-capitals": ("pdf/muse9_3x4+3.pdf", slice(None), 9),
    "philips": ("pdf/philips_3x4+1_b.pdf", slice(None), 9),
    "schiller": ("pdf/schiller_two_pages.pdf", slice(None), 4),
    "mindray": ("words/colon_in_statement.pdf", slice(None), 4),
    "under-a-heading": ("device/caret_in_name_12x1.pdf", slice(None), 6),
    "qrs-diagnostic": ("device/qrs_3x4_sequential.pdf", slice(None), 6),
    "kardia": ("device/kardia_6l.pdf", slice(None), 1),
    "apple": ("words/apple_dutch.pdf", slice(1, None), 5),
}


def retyped(path, old, lines):
    """The old lines are painted over on every page, and the new ones typed in their place."""
    document = pymupdf.open(path)
    for page in document:
        boxes = [box for line in old for box in page.search_for(line)]
        if not boxes:
            continue
        first = page.search_for(old[0])[0] * page.rotation_matrix
        page.wrap_contents()
        for box in boxes:
            page.draw_rect(box, color=None, fill=(1, 1, 1))
        size = min(first.height, 9)
        for number, line in enumerate(lines):
            origin = pymupdf.Point(first.x0, first.y1 - 0.2 * first.height + 1.08 * size * number)
            page.insert_text(origin * page.derotation_matrix, line, fontsize=size, rotate=page.rotation)
    return document.tobytes()


def texts_by_output(reading):
    """As other people's software reads them."""
    dicom = pydicom.dcmread(io.BytesIO(write(reading, "dicom")))
    aecg = etree.fromstring(write(reading, "aecg"))
    pdf = write(reading, "pdf-ecg")
    assert not failures(pdf)
    printed = subprocess.run(
        [tool("pdftotext"), "-raw", "-", "-"], input=pdf, capture_output=True, check=True
    )
    wfdb_header = write_files(reading, "wfdb")[".hea"].decode("ascii")
    parcel = pdf_parcel(reading.ecg)
    messages = {name: hl7_message(parcel, message=name) for name in ("ORU", "MDM")}
    return {
        "json": " ".join(json.loads(write(reading, "json"))["statements"]),
        "dicom": " ".join(item.get("UnformattedTextValue", "") for item in dicom.WaveformAnnotationSequence),
        "aecg": " ".join(aecg.xpath("//*[local-name()='annotation']/*[local-name()='value']/text()")),
        "pdf-ecg": printed.stdout.decode(),
        "wfdb": re.sub(r"\\x(\w\w)", lambda found: chr(int(found[1], 16)), wfdb_header),
        "fhir": " ".join(e["resource"].get("conclusion", "") for e in fhir_bundle(parcel)["entry"]),
        **{
            name: " ".join(message.unescape(str(obx[5])) for obx in message.segments("OBX"))
            for name, message in messages.items()
        },
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("maker", PAGES)
def test_arbitrary_lines_reach_every_output(maker, seed):
    file, typed_over, room = PAGES[maker]
    original = read(corpus(file)).ecg
    generator = random.Random(f"{maker} {seed}")
    lines = arbitrary_lines(generator, generator.randint((room + 1) // 2, room))
    reading = read(retyped(corpus(file), original.statements[typed_over], lines))
    ecg = reading.ecg

    kept = original.statements[: typed_over.start or 0]
    assert letters("".join(ecg.statements)).startswith(letters("".join([*kept, *lines])))
    for name in ("patient", "measurements", "study"):
        assert getattr(ecg, name) == getattr(original, name)
    assert ecg.acquisition.time == original.acquisition.time

    named = replace(reading, ecg=replace(ecg, patient=replace(ecg.patient, id="A-17")))
    for output, text in texts_by_output(named).items():
        assert [line for line in lines if letters(line) not in letters(text)] == [], output
