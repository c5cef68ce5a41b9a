"""Runs every check of the pages against the data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pikepdf import Pdf

from gateway.ecg.errors import RefusedError
from gateway.ecg.notices import notices_of
from gateway.ecg.record import QTC_FORMULAS, Ecg
from gateway.ecg.trace import Trace
from gateway.formats.common.stamp import read_stamp
from gateway.formats.pdfecg.layers import LayoutScale
from gateway.formats.pdfecg.pictures import Picture, read_listing
from gateway.formats.pdfecg.verify import additions, details, ink, legend
from gateway.formats.pdfecg.verify.content import paint_pages
from gateway.formats.pdfecg.verify.document import Layers
from gateway.formats.pdfecg.verify.finding import Finding, judge, quoted
from gateway.formats.pdfecg.verify.findings import OwnReport, check_measurements, is_our_wording
from gateway.formats.pdfecg.verify.objects import entry
from gateway.formats.pdfecg.verify.paint import PaintedPage
from gateway.formats.pdfecg.verify.pictures import SourcePictures
from gateway.formats.pdfecg.verify.traces import Comparison, PrintedTrace, compare, printed_traces
from gateway.formats.pdfecg.verify.words import PageText, read_text
from gateway.formats.pdfecg.wording import PRODUCER

_MOST_OTHER_POINTS = 500_000
_STAMP_BYTES = 4096  # The stamp is among the aECG's first elements.


class CheckedPages(NamedTuple):
    findings: Sequence[Finding]
    comparison: Comparison | None = None
    pictures: Sequence[Picture] = ()


def check_pages(
    pdf: Pdf, layers: Layers, scale: LayoutScale, ecg: Ecg, sets: Sequence[Sequence[Trace]], aecg: bytes
) -> CheckedPages:
    pages = paint_pages(pdf)
    others = (paint for page in pages for paint in page.paints if not paint.layers & layers.traces.keys())
    if sum(len(path) for paint in others for path in paint.paths) > _MOST_OTHER_POINTS:
        raise RefusedError(f"The PDF-ECG has more than {_MOST_OTHER_POINTS:,} points outside its traces.")
    texts = [read_text(page) for page in pages]
    by_page = [printed_traces(page, layers, sets, scale) for page in pages]
    traces = [trace for own in by_page for trace in own]
    comparison = compare(traces, scale)
    stray, hidden, scales, labels = (list[str]() for _ in range(4))
    labelled = False
    ours, has_traces = _is_ours(pdf, texts, ecg, aecg), [bool(own) for own in by_page]
    pictures = SourcePictures(pages, texts, has_traces, read_listing(aecg)) if ours else None
    pages = list(map(pictures.without, pages)) if pictures else pages
    for source, page, text, own in zip(pdf.pages, pages, texts, by_page, strict=True):
        stray += [*page.faults, *ink.stray_traces(page, own)]
        hidden += [*ink.hidden_traces(page, own), *ink.annotations(source.obj, page, own), *text.faults]
        scales += legend.scale_faults(page, text, own, scale)
        found = legend.lead_labels(text, own)
        labels += legend.label_faults(found, own)
        labelled |= bool(found)
    agreement = (
        f"{comparison.samples} printed samples in {len(traces)} traces are the data's, "
        f"within {comparison.worst_uv:.4f} uV and {comparison.worst_ms:.3f} ms."
    )
    findings = [
        judge(
            "layers",
            [*_layer_faults(layers, pages, traces), *stray],
            "Every trace is in its layer, and no layer is hidden.",
        ),
        judge("samples", comparison.faults if traces else ["The pages show no trace."], agreement),
        judge("visibility", hidden, "Traces and text can be seen, with nothing on top of them."),
        judge("labels", labels, "Every trace has its own lead's label.")
        if labelled or ours
        else Finding("labels", None, "The pages have no lead labels in text."),
        judge("scale", scales, f"Nothing printed contradicts {scale.speed:g} mm/s and {scale.gain:g} mm/mV."),
        details.check_patient(texts, ecg.patient),
        details.check_time(texts, ecg),
        OwnReport(texts, has_traces, ecg, aecg).check() if ours else check_measurements(texts, ecg),
        *(pictures.findings() if pictures else ()),
    ]
    if ours and all(finding.passed is not False for finding in findings):  # Or it would repeat their faults.
        findings.append(_additions(pages, texts, by_page, ecg))
    return CheckedPages(findings, comparison, pictures.pictures if pictures else ())


def _is_ours(pdf: Pdf, texts: Sequence[PageText], ecg: Ecg, aecg: bytes) -> bool:
    """Other writers need not print everything, so a report must not be able to pass as theirs."""
    if str(entry(pdf.trailer, "/Info", "/Producer")).startswith(PRODUCER) or is_our_wording(texts):
        return True
    by_formula = ecg.measurements.keys() & QTC_FORMULAS.keys()
    must_show = (
        notices_of(ecg),
        ecg.urgent,
        ecg.other_text,
        ecg.confirmed_by,
        by_formula,
        read_listing(aecg),
    )
    return any(must_show) and read_stamp(aecg[:_STAMP_BYTES].decode(errors="replace")) is not None


def _additions(
    pages: Sequence[PaintedPage],
    texts: Sequence[PageText],
    by_page: Sequence[Sequence[PrintedTrace]],
    ecg: Ecg,
) -> Finding:
    faults = []
    for page, text, traces in zip(pages, texts, by_page, strict=True):
        faults += [*additions.added_marks(page, traces), *additions.added_words(text, traces, ecg)]
    return judge("additions", faults, "The pages have no word or mark beyond the report's own.")


def _layer_faults(
    layers: Layers, pages: Sequence[PaintedPage], traces: Sequence[PrintedTrace]
) -> Iterator[str]:
    yield from layers.faults
    drawn = {trace.layer for trace in traces}
    for key in layers.traces:
        if key not in drawn:
            yield f"The layer {quoted(layers.names[key])} has no trace."
    for page in pages:
        if any(not paint.layers <= layers.names.keys() for paint in page.paints):
            yield f"Page {page.number} uses a layer that the file does not list."
