"""Reads an ECG from a scan, photo or screen capture."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gateway.ecg.errors import RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.patient import Patient
from gateway.ecg.reading import Check, PageView, Reading
from gateway.ecg.record import Recovery, TextPicture
from gateway.printout.assemble import Assembly, assemble
from gateway.printout.calibration import USUAL_GAIN, USUAL_SPEED
from gateway.printout.scan import decode
from gateway.printout.scan.page_analysis import PageAnalysis, analyse_page
from gateway.printout.scan.quality.confidence import assess_confidence
from gateway.printout.scan.text.boxes import Box
from gateway.printout.scan.text.pictures import cut_text
from gateway.printout.scan.tracing.ink import PX_PER_MM

_BENT = "The paper is bent where its grid cannot be followed, so times and heights may be distorted."
_WHICH_WAY_UP = "Nothing on the page shows which way is up. Set the rotation to confirm it."


def read(file: SourceFile, options: ReadOptions) -> Reading:
    pages = analyse_pages(file, options)
    blank = ", ".join(str(number) for number, page in enumerate(pages, 1) if page is None)
    reading = read_analysed([page for page in pages if page], options)
    if blank and reading.ecg:
        provenance = reading.ecg.provenance
        notes = (*provenance.notes, f"No traces were found on page {blank}.")
        return replace(reading, ecg=replace(reading.ecg, provenance=replace(provenance, notes=notes)))
    return reading


def analyse_pages(file: SourceFile, options: ReadOptions) -> list[PageAnalysis | None]:
    """None stands for a page without traces. Raises `RefusedError` where no page has any."""
    pages = [analyse_page(pixels, options) for pixels in decode.pages(file.data)]
    if not pages:
        raise RefusedError("The PDF has neither ECG traces nor a scanned page.")
    if not any(pages):
        raise RefusedError("No ECG traces were found in the picture.")
    return pages


def read_analysed(analyses: Sequence[PageAnalysis], options: ReadOptions) -> Reading:
    assembly = assemble_analysed(analyses, options)
    ecg, confidence = assess_confidence(assembly, analyses, options.chart)
    if not options.chart:
        ecg = replace(ecg, text_pictures=tuple(_text_pictures(analyses, assembly)))
    checks = dict.fromkeys((*_page_checks(analyses), *assembly.checks, *confidence))
    return Reading(ecg, tuple(checks), views=lambda: _views(analyses, assembly))


def assemble_analysed(analyses: Sequence[PageAnalysis], options: ReadOptions) -> Assembly:
    if all(one.scale.from_axes for one in analyses):
        options = replace(options, speed=USUAL_SPEED, gain=USUAL_GAIN, chest_gain=None)
    return assemble([one.page() for one in analyses], options, Recovery.SCAN)


def _page_checks(analyses: Sequence[PageAnalysis]) -> Iterator[Check]:
    for one in analyses:
        if not one.upright:
            yield Check("orientation", False, _WHICH_WAY_UP)
        if not one.undistorted:
            yield Check("straightening", False, _BENT)
        if one.scale.doubt:
            yield Check("scale", False, one.scale.doubt)


def _text_pictures(analyses: Sequence[PageAnalysis], assembly: Assembly) -> Iterator[TextPicture]:
    """Only of the pages that were read: any other may be another patient's."""
    printed = assembly.ecg.identity.suggestion or Patient()
    for page in dict.fromkeys(placement.page for placement in assembly.placements):
        findings = [Box.of(area) for index, area in assembly.findings if index == page]
        yield from cut_text(analyses[page], findings, printed)


def _views(analyses: Sequence[PageAnalysis], assembly: Assembly) -> list[PageView]:
    return [
        PageView(
            one.sheet.pixels,
            [(own.lead, own.points * PX_PER_MM - 0.5) for own in assembly.placements if own.page == page],
        )
        for page, one in enumerate(analyses)
    ]
