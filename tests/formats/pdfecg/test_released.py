"""Archives outlive releases. The files in `released/` hold synthetic ECGs as the first release wrote them."""

from pathlib import Path

import pytest

from gateway import convert
from gateway.formats.pdfecg.verify.verifier import verify
from tests.support.pdfecg import edited, failures, substitute


def archive(name):
    return (Path(__file__).parent / "released" / f"{name}.ecg.pdf").read_bytes()


@pytest.mark.parametrize("name", ["scan", "wordy", "signed"])
def test_an_archive_passes_every_check(name):
    states = {finding.name: finding.passed for finding in verify(archive(name)).findings}
    assert False not in states.values() and states["findings"] and states["additions"]
    assert states["signature"] is (True if name == "signed" else None)


def test_an_archive_is_still_read():
    ecg = convert.read(archive("scan")).ecg
    assert ecg.statements == ("*** ACUTE MI ***", "Sinus rhythm") and len(ecg.measurements) == 12


@pytest.mark.parametrize(
    ("name", "page", "words"),
    [("scan", 0, b"*** ACUTE MI ***"), ("scan", 0, b"Atrial rate"), ("wordy", 1, b"20 mm/mV")],
)
def test_an_archive_that_lost_words_fails(name, page, words):
    forged = edited(
        archive(name), lambda pdf: substitute(pdf.pages[page].Contents[0], b"(%s)" % words, b"()")
    )
    assert "findings" in failures(forged)
