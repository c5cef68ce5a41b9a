"""The `pdf-ecg` output."""

from collections.abc import Iterable
from dataclasses import replace

from gateway.ecg import limits
from gateway.ecg.errors import WriteError
from gateway.ecg.notices import notices_of, with_notices
from gateway.ecg.options import SourceFile, WriteOptions
from gateway.ecg.record import Ecg
from gateway.ecg.trace import simultaneous_groups, unbroken
from gateway.formats.aecg import writer as aecg
from gateway.formats.common import fields, sniff
from gateway.formats.pdfecg import footer, pictures
from gateway.formats.pdfecg.archive import Attachment, PdfReport, ReportPage, assemble
from gateway.formats.pdfecg.canvas import PAPERS, Canvas
from gateway.formats.pdfecg.header import ReportHeader
from gateway.formats.pdfecg.layers import LayoutScale
from gateway.formats.pdfecg.layout import lay_out
from gateway.formats.pdfecg.plot import GridArea, longest_row, mark_pacing, plot
from gateway.formats.pdfecg.spacing import space_out
from gateway.formats.pdfecg.text.embedding import Fonts
from gateway.formats.pdfecg.text_pages import TextPages

_XML = "text/xml"
_FOOTER_GAP = 4.8  # mm from the grid to the first baseline below it.
_MOST_CHARACTERS = 500_000  # About what the most pages hold; laying out more would only take long.


def write(ecg: Ecg, options: WriteOptions) -> bytes:
    """The report with its aECG. With `options.signing` it is signed, or `WriteError` is raised."""
    if options.paper not in PAPERS:
        raise WriteError(f"unknown paper {options.paper!r}; the papers are {', '.join(PAPERS)}")
    if sum(map(len, (*ecg.statements, *notices_of(ecg), *ecg.other_text))) > _MOST_CHARACTERS:
        raise WriteError(f"the text is longer than a report's {_MOST_CHARACTERS} characters")
    fonts = Fonts()
    pages, scale = _pages(_as_stored(ecg), options, fonts)
    shown = [picture for page in pages for picture in page.canvas.pictures.values()]
    data = aecg.write(ecg, options) + pictures.listing(shown)
    attachments = [Attachment("aecg.xml", data, _XML, "Alternative", "The ECG as HL7 aECG")]
    if options.attach_source and options.source:
        attachments.append(_source_attachment(options.source))
    pdf = assemble(
        PdfReport(pages, fonts, scale, len(simultaneous_groups(unbroken(ecg.traces))), attachments)
    )
    if options.signing is None:
        return pdf
    from gateway.formats.pdfecg.pades import sign

    return sign(pdf, options.signing)


def _as_stored(ecg: Ecg) -> Ecg:
    """With the findings as the aECG gives them back, since the page must agree with that."""
    statements, confirmed = fields.split_report(_storable(fields.report_lines(ecg)))
    placement = fields.printable(ecg.acquisition.electrode_placement or "")
    stored = replace(
        ecg,
        statements=statements,
        confirmed=confirmed,
        measurements=fields.measured(ecg.measurements),
        other_text=_storable(ecg.other_text),
        confirmed_by=fields.printable(ecg.confirmed_by or ""),
        acquisition=replace(ecg.acquisition, electrode_placement=placement),
        notices=(),
    )
    return with_notices(stored, *_storable(notices_of(ecg)))


def _storable(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(fields.printable, texts)))


def _pages(ecg: Ecg, options: WriteOptions, fonts: Fonts) -> tuple[list[ReportPage], LayoutScale]:
    header, paper = ReportHeader(ecg), options.paper
    grid = GridArea.below(header.bottom, paper)
    sheets, scale = space_out(lay_out(ecg, options.report_layout, longest_row(paper)), grid.height)
    text = TextPages(ecg, header.further, paper, fonts)
    if len(sheets) + len(text.canvases) > limits.PAGES:
        raise WriteError(f"the text needs more than a report's {limits.PAGES} pages")
    starts = {heading: len(sheets) + index + 1 for heading, index in text.starts.items()}
    footer_y, shown_until = grid.bottom + _FOOTER_GAP, max(each.sheet.end for each in sheets)
    pacing, pages = ecg.pacing_times, []
    for spaced in sheets:
        canvas = Canvas(paper, fonts)
        header.draw(canvas, starts)
        pages.append(ReportPage(canvas, plot(canvas, spaced, scale, grid)))
        mark_pacing(canvas, spaced.sheet, pacing, grid)
        footer.draw_footer(canvas, ecg, spaced.sheet, scale, footer_y, shown_until)
    pages += map(ReportPage, text.canvases)
    for number, page in enumerate(pages, 1):
        footer.draw_page_number(page.canvas, footer_y, number, len(pages))
    return pages, scale


def _source_attachment(source: SourceFile) -> Attachment:
    """Named by its content: the original name may be another patient's, or no safe file name."""
    media_type, suffix = sniff.content_type(source.data)
    media_type = _XML if suffix == ".xml" else media_type
    description = "The file that the ECG was read from"
    return Attachment(f"source{suffix}", source.data, media_type, "Source", description)
