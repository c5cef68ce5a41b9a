"""The Waveform Annotation Sequence as measurements, statements, notices and marks (PS3.3 C.10.10)."""

import re
from dataclasses import replace

from pydicom import Dataset

from gateway.ecg.record import Ecg, Mark, MarkKind, Measurement
from gateway.formats.common import fields, mdc
from gateway.formats.dicom import codes
from gateway.formats.dicom.header import is_ours
from gateway.formats.dicom.measurements import algorithm_of, measured, measurement_of
from gateway.formats.dicom.parsing import code, items, number, numbers, text
from gateway.formats.dicom.statements import statements_in
from gateway.formats.dicom.waveforms import Group

_KIND_OF_GROUP: dict[float | None, MarkKind] = {group: kind for kind, group in codes.GROUP_OF_KIND.items()}
_POINT_NAME = re.compile(
    r"(pace(maker|r)?|pacing) (spike|pulse)s?|(p|qrs|t) (onset|offset)|fiducial point", re.IGNORECASE
)
_PACEMAKER_SPIKE = "5.10.12"
_NOT_MEASURED = (-32768, 32767, 29999, 65535)


def notices_in(dataset: Dataset) -> tuple[str, ...]:
    """Those that a gateway wrote."""
    annotations = items(dataset, "WaveformAnnotationSequence")
    own = (item for item in annotations if number(item, "AnnotationGroupNumber") == codes.NOTICE_GROUP)
    return tuple(filter(None, map(_notice, own)))


def with_annotations(ecg: Ecg, dataset: Dataset, groups: list[Group]) -> Ecg:
    ours = is_ours(dataset)
    stated: dict[Measurement, float] = {}
    algorithm = None
    texts: list[str] = []
    marks: list[Mark] = []
    for item in items(dataset, "WaveformAnnotationSequence"):
        group = number(item, "AnnotationGroupNumber")
        if group in (codes.NOTICE_GROUP, codes.DISPLAY_GROUP) and (ours or _notice(item)):
            continue
        if ours and (kind := _KIND_OF_GROUP.get(group)):
            marks += [_own_mark(mark, kind) for mark in _marks(item, groups)]
            continue
        for mark in _marks(item, groups):
            is_global = not mark.leads and mark.start is None and mark.end is None
            if formula := algorithm_of(mark.code):
                algorithm = formula
            elif mark.value is None and is_global:
                texts += [] if _is_empty(item, mark) else [mark.text]
            elif mark.value is None:
                marks += [] if _is_empty(item, mark) else [mark]
            elif is_global and (name := measurement_of(item)) and name not in stated:
                stated[name] = fields.in_own_unit(name, mark.value, mark.unit)
            elif mark.value not in _NOT_MEASURED:
                marks.append(mark)
    measurements = measured(stated, algorithm)
    if stated and not measurements:  # A cart that could measure nothing gives its amplitudes as zero too.
        marks = [mark for mark in marks if mark.value != 0]
    ecg = replace(ecg, measurements=measurements, marks=tuple(marks))
    return _with_report(ecg, texts, ours)


def _with_report(ecg: Ecg, texts: list[str], ours: bool) -> Ecg:
    if ours:
        lines, other_text = texts, []
    else:  # Some carts sign their findings with the maker's name, in an annotation of its own.
        maker = (ecg.acquisition.device.manufacturer or "").casefold()
        other_text = [each for each in texts if each.casefold() in (maker, *maker.split()[:1])]
        lines = [line for each in texts if each not in other_text for line in statements_in(each)]
    statements, confirmed = fields.split_report(lines)
    return replace(ecg, statements=statements, confirmed=confirmed, other_text=tuple(other_text))


def _notice(item: Dataset) -> str | None:
    words = text(item, "UnformattedTextValue") or ""
    return words.removeprefix(codes.NOTICE) if words.startswith(codes.NOTICE) else None


def _own_mark(mark: Mark, kind: MarkKind) -> Mark:
    words, concept = mark.text.removesuffix(codes.MARK_SUFFIX), mark.code
    if concept and concept.meaning == mark.text:
        concept = None if concept.scheme == codes.OWN_SCHEME else replace(concept, meaning=words)
    return replace(mark, kind=kind, text=words, code=concept)


def _is_empty(item: Dataset, mark: Mark) -> bool:
    """Whether the item only names points or a value, and lists none: carts write such items for every ECG."""
    if mark.start is not None or mark.end is not None:
        return False
    if not mark.code or text(item, "UnformattedTextValue") or code(item, "ConceptCodeSequence"):
        return False
    names_points = mark.code.value in (_PACEMAKER_SPIKE, mdc.PACE_SPIKE.reference_id)
    has_no_value = items(item, "MeasurementUnitsCodeSequence")
    return bool(names_points or has_no_value or _POINT_NAME.fullmatch(mark.text) or measurement_of(item))


def _marks(item: Dataset, groups: list[Group]) -> list[Mark]:
    name, finding = code(item, "ConceptNameCodeSequence"), code(item, "ConceptCodeSequence")
    concept = finding or name
    written = text(item, "UnformattedTextValue")
    words = written or ": ".join(c.meaning or c.value for c in (name, finding) if c)
    value, unit = number(item, "NumericValue"), code(item, "MeasurementUnitsCodeSequence")
    group, leads = _channels(item, groups)
    spans = _spans(item, group)
    if not words or (name and not finding and not written and value is None and "NumericValue" in item):
        return []  # A measurement that the device could not make.
    if concept and concept.scheme == mdc.SCHEME and (term := mdc.find(concept.value)):
        concept = term.code
    kind = mdc.kind_of(words, concept.value if concept else "") if value is None else MarkKind.NOTE
    return [
        Mark(kind, words, start, end, leads, concept, value, unit.value if unit else None, group.is_median)
        for start, end in spans
    ]


def _channels(item: Dataset, groups: list[Group]) -> tuple[Group, tuple[str, ...]]:
    """The first group that the item refers to, and the leads; none where it means them all."""
    references = [int(value) for value in numbers(item, "ReferencedWaveformChannels")]
    pairs = zip(references[::2], references[1::2], strict=False)
    known = [(groups[group - 1], channel) for group, channel in pairs if 0 < group <= len(groups)]
    leads = {group.leads[channel - 1]: None for group, channel in known if 0 < channel <= len(group.leads)}
    group = known[0][0] if known else groups[0]
    everywhere = len(leads) > 1 and all(lead in leads for other in groups for lead in other.leads)
    return group, () if everywhere else tuple(leads)


def _spans(item: Dataset, group: Group) -> list[tuple[float | None, float | None]]:
    offsets = [(position - 1) / (group.rate or 1) for position in numbers(item, "ReferencedSamplePositions")]
    times = [round(group.start + offset, 6) for offset in offsets or numbers(item, "ReferencedTimeOffsets")]
    range_type = text(item, "TemporalRangeType") or ""
    if not times:
        return [(None, None)]
    if range_type.endswith("SEGMENT") and len(times) > 1:
        return list(zip(times[::2], times[1::2], strict=False))
    return [(None, time) if range_type == "END" else (time, None) for time in times]
