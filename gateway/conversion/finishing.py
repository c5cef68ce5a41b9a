"""What follows every reader: provenance, the shared checks, and the leads and rate that were asked for."""

import hashlib
from dataclasses import replace
from datetime import UTC, datetime

from gateway.ecg.beats import heart_rate
from gateway.ecg.checks import check_signal, measured_rate, remarks_on_signal
from gateway.ecg.checks.clock import check_time, may_be_misread
from gateway.ecg.checks.triage import triaged
from gateway.ecg.errors import RefusedError
from gateway.ecg.flags import PRINTED_MISMATCH, with_flags
from gateway.ecg.notices import with_notices
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.printed_patient import screened
from gateway.ecg.reading import Check, Reading
from gateway.ecg.record import Ecg
from gateway.ecg.resample import resample
from gateway.ecg.unused_settings import with_unused_settings
from gateway.formats.common.unfilled import UNFILLED, has_unfilled_block
from gateway.printout.header.file_name import apply_name_patterns


def finish(reading: Reading, file: SourceFile, options: ReadOptions) -> Reading:
    reading = with_unused_settings(reading, options)
    assert reading.ecg is not None
    digest = hashlib.sha256(file.data).hexdigest()
    ecg = replace(reading.ecg, provenance=replace(reading.ecg.provenance, kind=reading.kind, digest=digest))
    ecg = screened(apply_name_patterns(ecg, file.name, options))
    ecg = with_flags(ecg, ecg.statements)
    checks, rate = reading.checks, None
    if has_unfilled_block(file.data):
        checks += (Check("complete", False, UNFILLED),)
    if not options.chart:
        checks, rate = with_shared_checks(ecg, checks, options)
        ecg = with_notices(ecg, *(check.notice for check in checks if check.notice))
    if PRINTED_MISMATCH in ecg.identity.conflicts:
        checks += (Check("identity", False, PRINTED_MISMATCH),)
    if options.leads:
        if missing := tuple(lead for lead in options.leads if lead not in ecg.leads):
            checks += (Check("asked-leads", False, f"The ECG has no lead {', '.join(missing)}.", missing),)
        ecg = only_leads(ecg, options.leads)
    if options.rate:
        traces = tuple(resample(trace, options.rate) for trace in ecg.traces)
        ecg = replace(ecg, traces=traces, medians=tuple(resample(beat, options.rate) for beat in ecg.medians))
    return replace(reading, ecg=ecg, checks=checks, source=file, heart_rate=rate)


def with_shared_checks(
    ecg: Ecg, own: tuple[Check, ...], options: ReadOptions
) -> tuple[tuple[Check, ...], float | None]:
    """The reader's own checks and those of any ECG, sorted into holds and notices; and the heart rate."""
    now = datetime.now(UTC)
    signal = tuple(check_signal(ecg, heart_rate(ecg)))
    checks = (*own, *signal, *remarks_on_signal(ecg, signal), *check_time(ecg, now))
    hold = options.hold
    if may_be_misread(ecg, now, has_date_order=bool(options.date_order)):
        hold = (*hold, "recording-time")
    return triaged(ecg, checks, hold), measured_rate(ecg, signal)


def only_leads(ecg: Ecg, leads: tuple[str, ...]) -> Ecg:
    traces = tuple(trace for lead in leads for trace in ecg.traces if trace.lead == lead)
    if not traces:
        raise RefusedError(f"The ECG has none of the leads {', '.join(leads)}.")
    medians = tuple(beat for beat in ecg.medians if beat.lead in leads)
    marks = tuple(
        replace(mark, leads=tuple(lead for lead in mark.leads if lead in leads))
        for mark in ecg.marks
        if not mark.leads or set(mark.leads) & set(leads)
    )
    return replace(ecg, traces=traces, medians=medians, marks=marks)
