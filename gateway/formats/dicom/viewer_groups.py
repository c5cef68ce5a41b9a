"""The groups of the `viewer` style: every lead once in the first, the only one that viewers show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gateway.ecg import limits
from gateway.ecg.leads import CHEST_LEADS, STANDARD_LEADS
from gateway.ecg.quantize import INTERPOLATED_STEP_UV
from gateway.ecg.record import Ecg, Recovery
from gateway.ecg.trace import Trace
from gateway.formats.common.channels import Block, at_one_rate, joined, recorded, require_room, without_copies
from gateway.formats.common.samples import in_order, trimmed
from gateway.formats.dicom.groups import GENERAL_CHANNELS, Plan, at_allowed_rate, split, split_by_rate
from gateway.formats.dicom.sensitivity import ViewerBlock

_STAND_INS = {"aVR": "-aVR"} | {lead: f"{lead}R" for lead in CHEST_LEADS}
"""A Cabrera or a right-sided ECG has these in the place of standard leads."""
_SEAM_SECONDS = 0.02
"""Rows of a strip, cut from a picture, may overlap by this much and still follow one another."""


def viewer_plans(ecg: Ecg) -> Iterator[Plan]:
    """The best first. Later groups hold what the first cannot: second traces, and exact samples."""
    traces = joined([at_allowed_rate(trace) for trace in recorded(ecg)])
    traces = without_copies(traces, ecg.provenance.recovery)
    first, others = _first_group(traces)
    medians: list[Block] = []
    if beats := [at_allowed_rate(beat) for beat in trimmed(ecg.medians)]:
        block, other_beats = _first_group(beats)
        medians = [block, *split(other_beats)]
    if changed := _changed_leads(first, traces, ecg.provenance.recovery):
        exact = [trace for trace in traces if trace.lead in changed]
        exact += [trace for trace in others if trace.lead not in changed]
        yield Plan([first], medians, split_by_rate(exact), changed)
    yield Plan([first], medians, split(others))


def _first_group(traces: Sequence[Trace]) -> tuple[ViewerBlock, list[Trace]]:
    """One channel a lead, and the traces that are left over, at the group's rate."""
    channels: dict[str, Trace] = {}
    others = []
    for trace in in_order(at_one_rate(traces)):
        if trace.lead not in channels:
            channels[trace.lead] = trace
        elif merged := _merged(channels[trace.lead], trace):
            channels[trace.lead] = merged
        else:
            others.append(trace)
    placed = _in_places(channels)
    return ViewerBlock(tuple(placed[:GENERAL_CHANNELS])), placed[GENERAL_CHANNELS:] + others


def _merged(channel: Trace, piece: Trace) -> Trace | None:
    """With `piece` at the nearest sample times, unless the channel has a signal of its own there."""
    shift = round((piece.start - channel.start) * channel.rate)
    lead_in = max(0, -shift)
    length = lead_in + max(len(channel.samples), shift + len(piece.samples))
    require_room(length)
    samples = np.full(length, np.nan)
    samples[lead_in : lead_in + len(channel.samples)] = channel.samples
    place = samples[lead_in + shift : lead_in + shift + len(piece.samples)]
    taken = np.isfinite(place)
    if np.count_nonzero(taken & np.isfinite(piece.samples)) > _SEAM_SECONDS * channel.rate:
        return None
    place[~taken] = piece.samples[~taken]
    start, clipped = channel.start - lead_in / channel.rate, channel.clipped or piece.clipped
    return replace(channel, samples=samples, start=start, resolution=None, clipped=clipped)


def _in_places(channels: dict[str, Trace]) -> list[Trace]:
    """Viewers lay out twelve leads by position, so a missing one keeps its place as an empty channel.

    A record with six standard leads or fewer is no twelve-lead ECG, and is not made to look like one.
    """
    places = [
        _STAND_INS[lead] if lead not in channels and _STAND_INS.get(lead) in channels else lead
        for lead in STANDARD_LEADS
    ]
    leads = [*places, *(lead for lead in channels if lead not in places)]
    block = Block(tuple(channels.values()))
    if 2 * len(channels.keys() & places) <= len(places) or block.length * len(leads) > limits.SAMPLES:
        return list(block.traces)
    return [channels.get(lead) or Trace(lead, np.array([np.nan]), block.rate, block.start) for lead in leads]


def _changed_leads(block: ViewerBlock, traces: Sequence[Trace], recovery: Recovery) -> frozenset[str]:
    """Those whose channel does not hold the device's own samples: resampled, merged or rounded.

    The samples of a printout were measured, so for them only rounding that loses something counts.
    """
    changed = set()
    for channel, digits in zip(block.traces, block.scales, strict=True):
        is_coarse = digits.coarsened and digits.step > INTERPOLATED_STEP_UV
        if is_coarse or (recovery is Recovery.DIGITAL and (digits.coarsened or channel not in traces)):
            changed.add(channel.lead)
    return frozenset(changed & {trace.lead for trace in traces if trace.resolution})
