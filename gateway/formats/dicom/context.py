"""What any DICOM ECG object says of the circumstances: priority, physician, pacing and electrodes."""

import re
from dataclasses import dataclass, replace

from pydicom import Dataset

from gateway.ecg.notices import TIME_BY_OCR, with_notices
from gateway.ecg.record import Code, Ecg
from gateway.formats.common import fields
from gateway.formats.dicom.codes import SCP
from gateway.formats.dicom.header import is_ours, request_places
from gateway.formats.dicom.parsing import code, items, text, texts
from gateway.formats.dicom.sequences import Item, coded

STAT = "STAT"

_PRIORITIES = ("RequestedProcedurePriority", "ReportingPriority", "StudyPriorityID")
_PLACEMENT = Code("5.4.5-33-1", SCP, "Electrode Placement")
_PLACEMENT_WORDS = re.compile(r"electrode placement|lead (placement|system)", re.IGNORECASE)
_USUAL_PLACEMENTS = {"5.4.5-33-1-0", "5.4.5-33-1-1", "10:11264", "10:11265", "10:11273"}
_USUAL_PLACEMENTS |= {f"10:{term}" for term in range(11286, 11293)}
"""Unspecified, standard, and standard with further leads (PS3.16 CID 3263)."""
_USUAL_WORDS = re.compile(r"(standard|unspecified|unknown)( 12.lead)?( positions?| system)?", re.IGNORECASE)
_PACEMAKER = Code("441509002", "SCT", "Cardiac pacemaker in situ")
_PACEMAKER_WORDS = re.compile(r"(cardiac )?pace(d|maker)( in situ| present| patient)?", re.IGNORECASE)
_ANSWERS = {True: Code("373066001", "SCT", "Yes"), False: Code("373067005", "SCT", "No")}
_PATIENT_STATE = "109054"
_AT_REST = re.compile(r"rest|baseline|supine", re.IGNORECASE)


@dataclass(frozen=True)
class AcquisitionContext:
    urgent: bool = False
    physician: str | None = None
    paced: bool | None = None
    electrode_placement: str | None = None
    notices: tuple[str, ...] = ()
    other_text: tuple[str, ...] = ()

    def apply(self, ecg: Ecg) -> Ecg:
        """Completes the record. It comes last, because notices that follow from fields are not stored."""
        acquisition = ecg.acquisition
        placement = acquisition.electrode_placement or self.electrode_placement
        ecg = replace(
            ecg,
            acquisition=replace(acquisition, electrode_placement=placement),
            urgent=ecg.urgent or self.urgent,
            # The physician of a report that is still unconfirmed has only been assigned to it.
            confirmed_by=ecg.confirmed_by or (None if ecg.confirmed is False else self.physician),
            paced=self.paced if ecg.paced is None else ecg.paced,
            other_text=tuple(dict.fromkeys((*ecg.other_text, *self.other_text))),
        )
        return with_notices(ecg, *(notice for notice in self.notices if notice != TIME_BY_OCR))


def context_items(ecg: Ecg) -> list[Item]:
    """The Acquisition Context Sequence."""
    found: list[Item] = []
    if placement := fields.printable(ecg.acquisition.electrode_placement or ""):
        found.append(
            {"ValueType": "TEXT", "ConceptNameCodeSequence": coded(_PLACEMENT), "TextValue": placement}
        )
    if ecg.paced is not None:
        answer = {"ValueType": "CODE", "ConceptCodeSequence": coded(_ANSWERS[ecg.paced])}
        found.append(answer | {"ConceptNameCodeSequence": coded(_PACEMAKER)})
    return found


def context_of(dataset: Dataset, notices: tuple[str, ...]) -> AcquisitionContext:
    """`notices` are those that a gateway wrote into the object."""
    priorities = (text(place, keyword) for place in request_places(dataset) for keyword in _PRIORITIES)
    urgent = any(priority and priority.upper() == STAT for priority in priorities)
    context = AcquisitionContext(urgent, _physician(dataset), notices=notices)
    for item in items(dataset, "AcquisitionContextSequence"):
        context = _with_item(context, item)
    return context


def _physician(dataset: Dataset) -> str | None:
    names = [text(item, "VerifyingObserverName") for item in items(dataset, "VerifyingObserverSequence")]
    if is_ours(dataset) or text(dataset, "VerificationFlag") != "UNVERIFIED":
        names += texts(dataset, "NameOfPhysiciansReadingStudy")
    spellings = (spelling for name in names if name for spelling in name.split("="))
    family, *rest = next((each for each in spellings if each.strip("^ ")), "").split("^")
    return fields.unmasked(", ".join(filter(None, (family, " ".join(filter(None, rest))))))


def _with_item(context: AcquisitionContext, item: Dataset) -> AcquisitionContext:
    name, finding = code(item, "ConceptNameCodeSequence"), code(item, "ConceptCodeSequence")
    value = (finding.meaning or finding.value) if finding else _plain_value(item)
    if not name or not value:
        return context
    if name.value == _PLACEMENT.value or _PLACEMENT_WORDS.search(name.meaning):
        is_usual = (finding and finding.value in _USUAL_PLACEMENTS) or _USUAL_WORDS.fullmatch(value)
        return context if is_usual else replace(context, electrode_placement=value)
    if _PACEMAKER_WORDS.fullmatch(value):
        return replace(context, paced=True)
    if _PACEMAKER_WORDS.fullmatch(name.meaning) and (paced := fields.yes_or_no(value)) is not None:
        return replace(context, paced=paced)
    if name.value == _PATIENT_STATE and not _AT_REST.match(value):
        return replace(
            context, notices=(*context.notices, f"The source gives the patient's state as: {value}.")
        )
    return replace(context, other_text=(*context.other_text, f"{name.meaning or name.value}: {value}"))


def _plain_value(item: Dataset) -> str | None:
    if number := text(item, "NumericValue"):
        unit = code(item, "MeasurementUnitsCodeSequence")
        # UCUM puts what is only counted in braces.
        return f"{number} {unit.value}" if unit and not unit.value.startswith("{") else number
    return text(item, "TextValue")
