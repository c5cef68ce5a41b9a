"""Good records pass and damaged ones do not. The counts are those in docs/checks.md."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from gateway.ecg.beats import heart_rate
from gateway.ecg.checks import check_signal
from gateway.ecg.leads import CHEST_LEADS, LIMB_LEADS, STANDARD_LEADS
from gateway.ecg.record import Measurement, Provenance, Recovery
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.cuts import (
    CHARTS,
    LAYOUTS,
    chart,
    cut,
    failed_checks,
    only,
    scaled,
    scanned,
    stretched,
    swapped,
    without,
)  # fmt: skip
from tests.support.signals import ptbxl_records

LIMB_PAIRS, CHEST_PAIRS = list(combinations(LIMB_LEADS, 2)), list(combinations(CHEST_LEADS, 2))
GOOD = synthetic_ecg()


@cache
def records(kind):
    if kind == "digital":
        return ptbxl_records()
    printed = [cut(record, kind.removeprefix("scan ")) for record in ptbxl_records()]
    return [scanned(ecg, seed) for seed, ecg in enumerate(printed)] if "scan" in kind else printed


def with_rate(ecg):
    return replace(ecg, measurements={Measurement.HEART_RATE: round(heart_rate(ecg))})


def failures(ecg):
    return {check.name: check for check in check_signal(ecg, heart_rate(ecg)) if not check.passed}


def with_lead(ecg, lead, /, **changes):
    return replace(ecg, traces=tuple(replace(t, **changes) if t.lead == lead else t for t in ecg.traces))


@pytest.mark.parametrize("kind", ["digital", *LAYOUTS, *(f"scan {layout}" for layout in LAYOUTS)])
def test_real_records_pass(kind):
    assert {ecg.patient.id: failed for ecg in records(kind) if (failed := failed_checks(ecg))} == {}


@pytest.mark.parametrize("leads", [("I",), ("II",), ("I", "II", "III"), ("V1", "II", "V5"), LIMB_LEADS])
def test_records_with_few_leads_pass(leads):
    assert not any(failed_checks(only(ecg, *leads)) for ecg in records("12x1"))


def test_eight_digital_leads_pass():
    assert not any(failed_checks(only(ecg, "I", "II", *CHEST_LEADS)) for ecg in records("digital"))


# Each damage, and how many of 60 it is caught in at least: digital, 3x4, 3x4+1, scanned 3x4+1.
DAMAGE = {
    "limb leads swapped": (lambda e, n: swapped(e, *LIMB_PAIRS[n % 15]), (60, 60, 60, 57)),
    "limb lead upside down": (lambda e, n: scaled(e, -1, LIMB_LEADS[n % 6]), (60, 60, 60, 60)),
    "limb lead doubled": (lambda e, n: scaled(e, 2, LIMB_LEADS[n % 6]), (60, 60, 60, 58)),
    "limb lead halved": (lambda e, n: scaled(e, 0.5, LIMB_LEADS[n % 6]), (60, 58, 59, 45)),
    "augmented column's gain": (lambda e, n: scaled(e, (2, 0.5)[n % 2], *LIMB_LEADS[3:]), (60, 60, 60, 59)),
    "wrong speed, rate printed": (lambda e, n: stretched(with_rate(e), (2, 0.5)[n % 2]), (59, 59, 59, 59)),
    "wrong speed, no rate": (lambda e, n: stretched(e, (2, 0.5)[n % 2]), (0, 28, 28, 28)),
    "chest leads swapped": (lambda e, n: swapped(e, *CHEST_PAIRS[n % 15]), (32, 30, 30, 13)),
    "chest lead upside down": (lambda e, n: scaled(e, -1, CHEST_LEADS[n % 6]), (47, 47, 47, 36)),
    "lead missing": (lambda e, n: without(e, STANDARD_LEADS[n % 12]), (60, 60, 60, 60)),
    "lead flat": (lambda e, n: scaled(e, 0, STANDARD_LEADS[n % 12]), (60, 60, 60, 60)),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damaged_records_do_not_pass(name):
    damage, least = DAMAGE[name]
    kinds = ("digital", "3x4", "3x4+1", "scan 3x4+1")
    caught = [sum(bool(failed_checks(damage(e, n))) for n, e in enumerate(records(kind))) for kind in kinds]
    print(f"{name}: {caught}")  # With -s, the table in docs/checks.md.
    assert all(count >= floor for count, floor in zip(caught, least, strict=True)), caught


@pytest.mark.parametrize(
    ("ecg", "name", "words", "leads"),
    [
        (scaled(GOOD, -1, "III"), "einthoven", "III seems upside down", ("I", "II", "III")),
        (scaled(GOOD, 2, "aVF"), "goldberger", "aVF seems twice as tall", LIMB_LEADS[:2] + LIMB_LEADS[3:]),
        (scaled(cut(GOOD, "3x4+1"), 2, *STANDARD_LEADS), "rhythm-strip", "Lead II differs", ("II",)),
        (swapped(cut(GOOD, "3x4"), "I", "III"), "limb-columns", "I and III seem to be swapped", ("I", "III")),
        (swapped(GOOD, "V2", "V5"), "chest-order", "V2 and V5 seem to be swapped", ("V2", "V5")),
        (
            without(cut(GOOD, "3x4"), "V4", "V5", "V6"),
            "leads-present",
            "Leads V4, V5, V6 are",
            CHEST_LEADS[3:],
        ),
        (without(cut(GOOD, "3x4"), *LIMB_LEADS[2:]), "leads-present", "are missing", LIMB_LEADS[2:]),
        (
            with_lead(cut(GOOD, "3x4"), "V3", samples=np.arange(500.0)),
            "leads-complete",
            "V3 is missing in large part",
            ("V3",),
        ),
        (with_lead(GOOD, "V3", samples=np.full(5000, np.nan)), "leads-present", "V3 is missing", ("V3",)),
        (
            with_lead(GOOD, "V3", samples=GOOD.traces[8].samples * (np.arange(5000) < 3000)),
            "flat-leads",
            "V3",
            ("V3",),
        ),
        (with_lead(GOOD, "V2", clipped=True), "clipping", "V2 is clipped", ("V2",)),
        (
            with_lead(GOOD, "V4", samples=np.minimum(GOOD.traces[9].samples * 6, 2500)),
            "clipping",
            "V4",
            ("V4",),
        ),
        (scaled(GOOD, 1000, *STANDARD_LEADS), "amplitude", "gain or unit", ()),
        (
            stretched(cut(GOOD, "3x4"), 2),
            "heart-rate",
            "show 34 beats a minute, but the device stated 68",
            (),
        ),
    ],
)
def test_a_failure_names_its_cause_and_its_leads(ecg, name, words, leads):
    check = failures(ecg)[name]
    assert words in check.detail
    assert check.leads == leads


def test_cabrera_and_paediatric_lead_sets_pass():
    printed = cut(GOOD, "6x2")
    cabrera = with_lead(scaled(printed, -1, "aVR"), "aVR", lead="-aVR")
    assert failed_checks(cabrera) == []
    assert failed_checks(with_lead(printed, "V3", lead="V4R")) == []
    assert "goldberger" in failed_checks(with_lead(printed, "aVR", lead="-aVR"))


def test_another_channel_beside_the_leads_is_not_judged_as_one():
    pressure = replace(GOOD.traces[0], lead="marker", samples=np.zeros(5000))
    assert failed_checks(replace(GOOD, traces=(*GOOD.traces, pressure))) == []


@pytest.mark.parametrize("kind", CHARTS)
@pytest.mark.parametrize("leads", [("II",), ("I", "II", "III")])
def test_other_curves_are_refused(kind, leads):
    results = [failed_checks(chart(kind, seed, leads)) for seed in range(12)]
    assert all(results)
    assert results.count(["refused"]) >= 11


@pytest.mark.parametrize("kind", ["flat", "sine", "noise"])
@pytest.mark.parametrize("provenance", [Provenance(), Provenance(Recovery.SCAN, labelled=True)])
def test_asystole_flutter_and_fibrillation_are_never_refused(kind, provenance):
    assert "heartbeats" in failures(replace(chart(kind), provenance=provenance))


def test_limb_leads_that_add_up_are_an_ecg_even_without_beats_or_labels():
    waves = chart("two sines", leads=("I", "II", "III"))
    one, two, _ = (trace.samples for trace in waves.traces)
    assert failed_checks(with_lead(waves, "III", samples=two - one)) == ["heartbeats"]


def test_any_traces_give_checks_or_a_refusal():
    random = np.random.default_rng(3)
    for _ in range(80):
        traces = []
        for trace in random.choice(GOOD.traces, random.integers(1, 15)):
            samples = trace.samples[: random.choice([1, 40, 200, 700, 5000])] * random.choice([0, 1, 1, 1e9])
            samples[random.integers(5000) :][: random.integers(2000)] = np.nan
            rate, start = random.choice([0.5, 100, 500, 500, 9e4]), random.choice([0, 0, 0.003, 2.5, -7])
            traces.append(replace(trace, samples=samples, rate=rate, start=start))
        recovery = list(Recovery)[random.integers(3)]
        ecg = replace(GOOD, traces=tuple(traces), measurements={}, provenance=Provenance(recovery))
        with np.errstate(all="raise", under="ignore"):
            assert all(isinstance(name, str) for name in failed_checks(ecg))


@pytest.mark.parametrize(
    ("recovery", "leads", "opening"),
    [
        (Recovery.DIGITAL, ("V1",), "Two traces of lead V1 differ"),
        (Recovery.DIGITAL, ("V1", "V5"), "Two traces of each of the leads V1, V5 differ"),
        (Recovery.VECTOR, ("V1", "V5"), "Leads V1, V5 differ from their rhythm strips"),
    ],
)
def test_differing_traces_of_a_lead_are_worded_for_their_source(recovery, leads, opening):
    twins = tuple(replace(trace, samples=-trace.samples) for trace in GOOD.traces if trace.lead in leads)
    ecg = replace(GOOD, traces=GOOD.traces + twins, provenance=Provenance(recovery))
    (detail,) = [check.detail for check in check_signal(ecg, None) if check.name == "rhythm-strip"]
    assert detail.startswith(opening)
    assert " uV between 0.0 and 10.0 s: " in detail
    assert ("badly traced" in detail) == (recovery is Recovery.VECTOR)


def test_saturation_is_named_with_its_seconds():
    samples = GOOD.traces[9].samples.copy()
    samples[1000:1500] = 5000
    (check,) = (c for c in check_signal(with_lead(GOOD, "V4", samples=samples), None) if c.name == "clipping")
    assert check.detail == "Lead V4 is clipped: the true peaks are taller (V4 between 2.0 and 3.0 s)."
