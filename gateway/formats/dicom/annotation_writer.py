"""Notices, measurements, statements and marks for the Waveform Annotation Sequence (PS3.3 C.10.10)."""

import textwrap
from dataclasses import replace

from gateway.ecg.notices import MARKED_URGENT, notices_of
from gateway.ecg.options import DicomStyle
from gateway.ecg.record import Code, Ecg, Mark, MarkKind, Measurement
from gateway.formats.common import fields, mdc
from gateway.formats.common.channels import Block
from gateway.formats.dicom import codes, values
from gateway.formats.dicom.gaps import gap_notice
from gateway.formats.dicom.groups import Plan
from gateway.formats.dicom.sequences import Item, coded, unit_code

_CART_WORDS = {concept.meaning for concept in codes.CART_MEASUREMENTS.values()}
_CART_RATE_UNIT = "{H.B.}/min"
_ON_SAMPLE = 1e-3
_VISIBLE_GAP_SECONDS = 0.5
"""A shorter one cannot be taken for a pause."""


def annotation_items(ecg: Ecg, plan: Plan, style: DicomStyle) -> list[Item]:
    """A viewer with too little room cuts off the top of the text, so what must be seen comes last."""
    measurements = fields.measured(ecg.measurements)
    display: list[Item] = []
    closing = [_text(codes.NOTICE + MARKED_URGENT)] if ecg.urgent else []
    if style == "viewer":
        if gaps := gap_notice(plan.rhythm[0], ecg.provenance.recovery):
            # Viewers draw lead II as the rhythm strip, where its gaps are in plain view.
            strip = ecg.longest("II")
            is_in_view = strip is None or strip.seconds < ecg.duration - _VISIBLE_GAP_SECONDS
            (closing if is_in_view else display).append(_text(gaps))
        if Measurement.RR in measurements and Measurement.HEART_RATE not in measurements:
            # Left to compute the rate, one viewer takes the interval for a number of samples.
            display.append(
                _measurement(Measurement.HEART_RATE, round(60_000 / measurements[Measurement.RR]), style)
            )
    room = values.TEXT - len(codes.NOTICE)
    notices = [
        _text(codes.NOTICE + part)
        for notice in notices_of(ecg)
        for part in textwrap.wrap(fields.printable(notice), room)
    ]
    report = [_measurement(name, value, style) for name, value in measurements.items()]
    for line in map(fields.printable, fields.report_lines(ecg)):
        report += [_text(line[first : first + values.TEXT]) for first in range(0, len(line), values.TEXT)]
    groups = (
        (codes.DISPLAY_GROUP, display),
        (codes.NOTICE_GROUP, notices),
        (codes.REPORT_GROUP, report),
        (codes.DISPLAY_GROUP, closing),
    )
    overall = [
        item | {"ReferencedWaveformChannels": [1, 0], "AnnotationGroupNumber": group}
        for group, members in groups
        for item in members
    ]
    marks = [mark for mark in ecg.marks if plan.medians or not mark.on_median]
    return overall + [_concept(mark, style) | _place(mark, plan) for mark in marks]


def _text(text: str) -> Item:
    return {"UnformattedTextValue": text}


def _measurement(name: Measurement, value: float, style: DicomStyle) -> Item:
    term = mdc.MEASUREMENTS.get(name, mdc.MEASUREMENTS[Measurement.QTC])
    term = mdc.VENTRICULAR_RATE if name is Measurement.HEART_RATE else term
    standard, unit = Code(term.dicom, mdc.SCHEME, term.name), name.unit
    if algorithm := codes.QTC_ALGORITHMS.get(name):
        concept = coded(replace(standard, meaning=mdc.name_of(name)), ModifierCodeSequence=coded(algorithm))
    elif style == "viewer":
        concept = coded(codes.CART_MEASUREMENTS[name], EquivalentCodeSequence=coded(standard))
        unit = _CART_RATE_UNIT if unit == "/min" else unit
    else:
        concept = coded(standard)
    return {"ConceptNameCodeSequence": concept, **_quantity(value, unit, style)}


def _quantity(value: float | None, unit: str | None, style: DicomStyle) -> Item:
    units = unit_code(unit, style) if value is not None and unit and values.fits(unit, values.SHORT) else None
    return {"NumericValue": value, "MeasurementUnitsCodeSequence": units}


def _concept(mark: Mark, style: DicomStyle) -> Item:
    item = {
        "AnnotationGroupNumber": codes.GROUP_OF_KIND[mark.kind],
        **_quantity(mark.value, mark.unit, style),
    }
    code = mark.code or (mdc.PACE_SPIKE.code if mark.kind is MarkKind.PACEMAKER else None)
    text = fields.printable(mark.text) or (code and code.meaning) or mark.kind.value
    code = code and _dicom_code(code)
    if style == "viewer":
        text += codes.MARK_SUFFIX if text in _CART_WORDS else ""
        if not code and (mark.kind is not MarkKind.NOTE or mark.value is not None):
            code = Code(values.private_code(text), codes.OWN_SCHEME)
    if code and len(text) <= values.LONG:
        return item | {"ConceptNameCodeSequence": coded(replace(code, meaning=text))}
    return item | _text(values.string(text, values.TEXT))


def _dicom_code(code: Code) -> Code | None:
    """None where it does not fit a code sequence."""
    term = mdc.find(code.value) if code.scheme == mdc.SCHEME else None
    value = term.dicom if term else code.value
    fits = all(part and values.fits(part, values.SHORT) for part in (value, code.scheme))
    return Code(value, code.scheme) if fits else None


def _place(mark: Mark, plan: Plan) -> Item:
    times = [time for time in (mark.start, mark.end) if time is not None]
    blocks = plan.medians if mark.on_median else plan.rhythm + plan.further
    # Best is a group that holds the mark's time; among those, the longest.
    blocks = sorted(blocks, key=lambda block: (not _covers(block, times), -block.length))
    channels: dict[str, tuple[Block, int]] = {}
    for block in blocks:
        for number, trace in enumerate(block.traces, 1):
            if trace.lead in mark.leads:
                channels.setdefault(trace.lead, (block, number))
    places = list(channels.values()) or [(blocks[0], 0)]
    pairs = [number for block, channel in places for number in (plan.groups.index(block) + 1, channel)]
    item: Item = {"ReferencedWaveformChannels": pairs}
    if not times:
        return item
    item["TemporalRangeType"] = "SEGMENT" if len(times) == 2 else "END" if mark.start is None else "POINT"
    block = places[0][0]
    rows = [(time - block.start) * block.rate for time in times]
    in_one_group = all(other is block for other, _ in places)
    if in_one_group and _covers(block, times) and all(abs(row - round(row)) < _ON_SAMPLE for row in rows):
        return item | {"ReferencedSamplePositions": [round(row) + 1 for row in rows]}
    return item | {"ReferencedTimeOffsets": [round(time - block.start, 6) for time in times]}


def _covers(block: Block, times: list[float]) -> bool:
    return all(0 <= round((time - block.start) * block.rate) < block.length for time in times)
