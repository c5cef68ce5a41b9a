"""What SCP-ECG has no field for, as lines of the header's free text."""

from dataclasses import replace

from gateway.ecg.notices import notices_of, with_notices
from gateway.ecg.record import QTC_FORMULAS, Ecg
from gateway.formats.common import fields, mdc
from gateway.formats.common.stamp import read_stamp, stamp

_NOTICE, _OTHER_TEXT, _PACED, _PLACEMENT = "Notice", "Text", "Paced", "Electrode placement"


def free_text(ecg: Ecg) -> list[str]:
    """The stamp comes last, since some readers keep only the last line."""
    values = fields.measured(ecg.measurements)
    facts = [
        *((_NOTICE, notice) for notice in notices_of(ecg)),
        *((mdc.name_of(name), f"{values[name]:g} ms") for name in QTC_FORMULAS if name in values),
        (_PACED, {True: "yes", False: "no", None: None}[ecg.paced]),
        (_PLACEMENT, ecg.acquisition.electrode_placement),
        *((_OTHER_TEXT, line) for line in ecg.other_text),
    ]
    return [*(f"{label}: {text}" for label, text in facts if text), stamp(ecg.provenance)]


def with_free_text(ecg: Ecg, lines: list[str]) -> Ecg:
    """Undoes `free_text`. Another device's lines are other text."""
    if not (lines and read_stamp(lines[-1])):
        return replace(ecg, other_text=(*ecg.other_text, *lines))
    facts = [line.partition(": ")[::2] for line in lines[:-1]]
    stated = dict(facts)
    corrected = {
        name: fields.number(stated[label].removesuffix(" ms"))
        for name in QTC_FORMULAS
        if (label := mdc.name_of(name)) in stated
    }
    placement = stated.get(_PLACEMENT, ecg.acquisition.electrode_placement)
    ecg = replace(
        ecg,
        measurements=fields.measured({**ecg.measurements, **corrected}),
        acquisition=replace(ecg.acquisition, electrode_placement=placement),
        paced=fields.yes_or_no(stated.get(_PACED)),
        other_text=(*ecg.other_text, *(text for label, text in facts if label == _OTHER_TEXT)),
    )
    return with_notices(ecg, *(text for label, text in facts if label == _NOTICE))
