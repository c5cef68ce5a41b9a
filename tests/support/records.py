"""Records for the tests of the digital formats, and what those tests share."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta, timezone

import numpy as np
from hypothesis import strategies as st

from gateway.ecg.errors import RefusedError
from gateway.ecg.options import ReadOptions, SourceFile
from gateway.ecg.patient import Age, Patient
from gateway.ecg.record import (
    Acquisition,
    Code,
    Device,
    Filters,
    Mark,
    MarkKind,
    Measurement,
    Provenance,
    Recovery,
    Study,
)
from gateway.ecg.synthetic import synthetic_ecg
from gateway.ecg.trace import unbroken
from gateway.formats.common import mdc

DIGEST = "5e" * 32


def read_with(reader, data, **options):
    return reader.read(SourceFile(data), ReadOptions(**options))


def full_record(seconds=2):
    """Every field that a digital source can fill."""
    ecg = synthetic_ecg(seconds=seconds, resolution=2.5)
    time = datetime(2024, 3, 14, 9, 26, 53, 250000, timezone(timedelta(hours=-5)))
    return replace(
        ecg,
        traces=(*ecg.traces[:2], replace(ecg.traces[2], derived=True), *ecg.traces[3:]),
        medians=tuple(trace.part(0, 400) for trace in ecg.traces),
        patient=Patient(
            "A 17/<&>",
            "Müller",
            "Ζωή",
            date(1950, 2, 1),
            "F",
            "Q",
            "Dr",
            "Jr",
            "山田^花子",
            "やまだ^はなこ",
            "CITY",
        ),
        acquisition=Acquisition(
            time, False, Device("Maker", "Cart", "S-1", "2.0"), Filters(0.05, 150, 50), "Hôpital"
        ),
        study=Study("1.2.3.4", "7", datetime(2024, 3, 14, 9), "Resting", "ACC1", "Roe^Ann", "V9", "P1", "F1"),
        statements=("Sinus rhythm", "ST < 0.1 mV & flat \\ T"),
        confirmed=True,
        marks=(
            Mark(MarkKind.PACEMAKER, "Pacemaker spike", 0.4, code=mdc.PACE_SPIKE.code),
            Mark(MarkKind.BEAT, "Odd beat", 0.5005, 0.9, ("II", "V1")),
            Mark(
                MarkKind.NOTE,
                "ST level",
                leads=("V2",),
                code=Code("ST", "99X", "ST level"),
                value=-75,
                unit="uV",
            ),
            Mark(MarkKind.NOTE, "Patient moved"),
            Mark(MarkKind.WAVE, "QRS complex", 0.4, 0.492, code=mdc.QRS_COMPLEX.code, on_median=True),
            Mark(MarkKind.WAVE, "T wave", None, 0.766, code=mdc.T_WAVE.code, on_median=True),
        ),
        provenance=Provenance(digest=DIGEST),
    )


def worded_record():
    """`full_record` as a scan, with everything that a reader is told beside the statements."""
    ecg = full_record()
    corrected = {
        "qtc": 431,
        "qtc_bazett": 431,
        "qtc_fridericia": 417,
        "qtc_hodges": 415,
        "qtc_framingham": 413,
    }
    return replace(
        ecg,
        patient=replace(ecg.patient, age=Age(7, "months")),
        acquisition=replace(ecg.acquisition, electrode_placement="Mason-Likar", time_by_ocr=True),
        measurements={**ecg.measurements, **{Measurement(name): ms for name, ms in corrected.items()}},
        provenance=Provenance(Recovery.SCAN, digest=DIGEST, layout="3x4+1"),
        notices=("Lead V2 is in doubt from 1.0 to 1.5 s.", "25 mm/s was assumed <&|^~>."),
        other_text=("Room: 4", "Not for diagnosis", "Room: 4"),
        urgent=True,
        confirmed_by="Dr Ñandú, Eva",
        paced=True,
    )


def printout(rows=3, strips=(), extra=(), recovery=Recovery.VECTOR):
    """Ten seconds in columns of `rows` leads, with rhythm strips. `extra` leads get a column of their own."""
    ecg = synthetic_ecg()
    whole = [*ecg.traces, *(replace(ecg.traces[-1], lead=lead) for lead in extra)]
    width = 5000 * rows // len(whole)
    columns = [trace.part(n // rows * width, (n // rows + 1) * width) for n, trace in enumerate(whole)]
    traces = (*columns, *(ecg.longest(lead) for lead in strips))
    return replace(ecg, traces=traces, provenance=Provenance(recovery, digest=DIGEST))


def with_gap(trace, first, stop):
    samples = trace.samples.copy()
    samples[first:stop] = np.nan
    return replace(trace, samples=samples)


def assert_same_signal(got, wanted, tolerance=1e-6):
    """The same leads, with samples at the same times and nowhere else, however they are split into traces."""

    def points(traces):
        return {
            (trace.lead, round(time, 5)): value
            for trace in unbroken(traces)
            for time, value in zip(trace.times.tolist(), trace.samples.tolist(), strict=True)
        }

    got, wanted = points(got), points(wanted)
    assert got.keys() == wanted.keys()
    assert max((abs(got[key] - wanted[key]) for key in wanted), default=0) <= tolerance


_JUNK = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"9" * 25,
    b"x",
    b"\0",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
]


@st.composite
def mutations(draw, data, pattern=None):
    """`data` with a few values replaced: bytes anywhere, or with `pattern` the matches of its first group."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    for _ in range(random.integers(1, 5)):
        junk = _JUNK[random.integers(len(_JUNK))]
        if pattern and random.random() < 0.9:
            spans = [found.span(1) for found in pattern.finditer(data)]
            first, stop = spans[random.integers(len(spans))]
        else:
            first, junk = int(random.integers(len(data))), junk[:4] or random.bytes(1)
            stop = first + len(junk)
        data = data[:first] + junk + data[stop:]
    return data[: random.integers(len(data))] if random.random() < 0.05 else data


def assert_read_or_refused(reader, data):
    with suppress(RefusedError):
        assert read_with(reader, data).ecg.traces
