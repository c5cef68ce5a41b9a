"""Measurements, statements and marks as an aECG annotation set."""

from gateway.ecg.record import Code, Ecg, Mark, MarkKind
from gateway.formats.aecg import codes
from gateway.formats.aecg.elements import (
    Element,
    add,
    add_lead_code,
    add_mdc,
    add_own_code,
    add_quantity,
    add_text,
    token,
)
from gateway.formats.common import fields, mdc


def add_annotations(series: Element, ecg: Ecg, on_median: bool) -> None:
    """Measurements and statements belong to the rhythm series."""
    annotations = add(series, "subjectOf/annotationSet")
    if not on_median:
        _add_report(annotations, ecg)
    for mark in ecg.marks:
        if mark.on_median == on_median:
            _add_mark(add(annotations, "component/annotation"), mark)
    if not len(annotations):
        del series[-1]
    elif not any(map(_is_mdc_finding, annotations.iterfind("*/*/{*}code"))):
        # FDA's reader raises when it lists the waves of a set in which it understood nothing.
        blank = add(annotations, "component/annotation")
        add_mdc(blank, codes.INTERPRETATION)
        add(blank, "value", type="ST", nullFlavor="NI")


def _is_mdc_finding(code: Element) -> bool:
    name = code.get("code", "")
    return "MDC_ECG_" in name and name != codes.KINDS[MarkKind.BEAT]


def _add_report(annotations: Element, ecg: Ecg) -> None:
    for name, value in fields.measured(ecg.measurements).items():
        annotation = add(annotations, "component/annotation")
        if term := mdc.MEASUREMENTS.get(name):
            # aECG is older than the suffix that tells a global measurement from a lead's.
            add_mdc(annotation, term.reference_id.removesuffix("_GL"), term.name)
        else:
            add_own_code(annotation, mdc.OWN_MEASUREMENTS[name], mdc.name_of(name))
        add_quantity(annotation, "value", value, name.unit, type="PQ")
    if lines := fields.report_lines(ecg):
        interpretation = add(annotations, "component/annotation")
        add_mdc(interpretation, codes.INTERPRETATION)
        for line in lines:
            statement = add(interpretation, "component/annotation")
            add_mdc(statement, codes.STATEMENT)
            add(statement, "value", line, type="ST")


def _add_mark(annotation: Element, mark: Mark) -> None:
    """A quantity's code says what was measured. Any other mark's says its kind, and its value which."""
    if mark.value is not None:
        _add_code(annotation, "code", mark.code)
    elif mark.kind in codes.KINDS:
        add_mdc(annotation, codes.KINDS[mark.kind])
    else:
        is_rhythm = mark.code and mark.code.value.startswith(codes.RHYTHM_FINDING)
        _add_code(annotation, "code", Code(codes.RHYTHM_FINDING, mdc.SCHEME) if is_rhythm else None)
    add_text(annotation, "text", mark.text)
    if mark.value is not None:
        add_quantity(annotation, "value", mark.value, mark.unit, type="PQ")
    elif mark.code or mark.kind is MarkKind.PACEMAKER:
        _add_code(annotation, "value", mark.code or mdc.PACE_SPIKE.code, type="CE")
    if mark.leads or mark.start is not None or mark.end is not None:
        _add_region(add(annotation, "support/supportingROI", classCode="ROIBND"), mark)


def _add_code(parent: Element, name: str, code: Code | None, type: str | None = None) -> None:
    if code is None:
        add(parent, name, nullFlavor="OTH")
        return
    system = mdc.OID if code.scheme == mdc.SCHEME else None
    add(
        parent,
        name,
        type=type,
        code=token(code.value),
        codeSystem=system,
        codeSystemName=code.scheme,
        displayName=code.meaning,
    )


def _add_region(region: Element, mark: Mark) -> None:
    add(region, "code", code="ROIPS", codeSystem=codes.ACT_CODES)
    if mark.start is not None or mark.end is not None:
        boundary = add(region, "component/boundary")
        add(boundary, "code", code=codes.TIME_RELATIVE, codeSystem=codes.ACT_CODES)
        _add_times(boundary, mark)
    for lead in mark.leads:
        add_lead_code(add(region, "component/boundary"), lead)


def _add_times(boundary: Element, mark: Mark) -> None:
    times = {"low": mark.start, "high": mark.end}
    if mark.start is not None and mark.end is None:
        edge = _edge(mark)
        if edge is None:
            add_quantity(boundary, "value", round(mark.start * 1000, 3), "ms", type="PQ")
            return
        if edge == "offset":
            times = {"width": 0, "high": mark.start}
    interval = add(boundary, "value", type="IVL_PQ")
    for name, seconds in times.items():
        if seconds is not None:
            add_quantity(interval, name, round(seconds * 1000, 3), "ms")


def _edge(mark: Mark) -> str | None:
    """Which end of a wave a lone `start` is, if either. FDA's reader takes a bare instant for the peak."""
    if not mark.code or not codes.is_whole_wave(mark.code):
        return None
    if mark.text == mark.code.meaning:
        return "onset"
    return next((edge for edge in ("onset", "offset") if mark.text.lower().endswith(edge)), None)
