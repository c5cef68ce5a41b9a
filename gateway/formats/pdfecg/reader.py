"""A PDF-ECG as input: its aECG, held for review unless the file verifies."""

from dataclasses import replace

from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.reading import Check, Reading
from gateway.formats.pdfecg.verify.finding import Finding
from gateway.formats.pdfecg.verify.verifier import load_trust, verify

# These findings quote the patient's data, and a reason for holding an ECG may be logged.
_DISCREET = {
    "patient": "The patient on the page is not the one in the embedded aECG.",
    "time": "The time on the page is not the one in the embedded aECG.",
    "findings": "The measurements, statements or notices on the page are not those in the embedded aECG.",
    "additions": "The page has words or marks that do not follow from the embedded aECG.",
}


def read(file: SourceFile, options: ReadOptions) -> Reading:
    verification = verify(file.data, load_trust(options.trust), options)
    reading = verification.reading
    assert reading is not None and reading.ecg is not None
    pictures = tuple(picture.as_text_picture() for picture in verification.pictures)
    checks = tuple(map(_as_check, verification.findings))
    return replace(reading, ecg=replace(reading.ecg, text_pictures=pictures), checks=checks + reading.checks)


def _as_check(finding: Finding) -> Check:
    failed = finding.passed is False
    detail = _DISCREET.get(finding.name, finding.detail) if failed else finding.detail
    return Check(f"pdf-ecg-{finding.name}", not failed, detail)
