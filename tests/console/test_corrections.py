"""The issuer, the order and the time in a release, as they reach the record that is sent."""

import html
import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest

from gateway.ecg.patient import Patient
from gateway.ecg.record import Study
from gateway.ecg.synthetic import synthetic_ecg
from gateway.pipeline.summary import summary_columns
from gateway.store.states import EcgState
from tests.support.console import masked

ZONE = timezone(timedelta(hours=1))
TIME = datetime(2025, 3, 14, 9, 26, 53, 250_000, ZONE)
STUDY = Study(uid="2.25.7", accession="ACC-1", placer_order="PLACER-1", visit="VISIT-1")


def hold(site, study=STUDY, time=TIME):
    ecg = synthetic_ecg()
    patient, acquisition = Patient("A-1", issuer="ELSEWHERE"), replace(ecg.acquisition, time=time)
    ecg, row = replace(ecg, patient=patient, study=study, acquisition=acquisition), site.receive(masked())
    site.store.ecgs.change(row, EcgState.RECEIVED)
    columns = summary_columns(ecg, row.report) | {"record": site.store.save_record(ecg)}
    site.store.ecgs.change(site.store.ecgs.get(1), EcgState.HELD, **columns)


def sent(site):
    row = site.store.ecgs.get(1)
    assert row.state == "released"
    return site.store.load_record(row.record)


def release(site, **typed):
    """Posts the form as the page filled it, but for `typed`."""
    client = site.logged_in()
    form = re.search(r'<form id="release".*?</form>', client.get("/ecgs/1").text, re.DOTALL)[0]
    shown = {name: html.unescape(value) for name, value in re.findall(r'name="(\w+)" value="([^"]*)"', form)}
    assert typed.keys() <= shown.keys()
    client.post("/ecgs/1/release", data=shown | typed)
    return sent(site)


def test_a_form_that_is_left_alone_changes_nothing(site):
    hold(site)
    ecg = release(site)
    assert (ecg.study, ecg.acquisition.time, ecg.patient.issuer) == (STUDY, TIME, "ELSEWHERE")
    assert not [event for event in site.trail() if "changed" in event.action]


def test_the_page_shows_all_by_which_a_peer_files_the_ecg(site):
    hold(site)
    page = site.logged_in(role="viewer").get("/ecgs/1").text
    assert [
        word for word in ("ELSEWHERE", "2.25.7", "ACC-1", "PLACER-1", "VISIT-1") if word not in page
    ] == []


def test_another_patient_takes_neither_the_order_nor_a_cleared_issuer(site):
    hold(site)
    ecg = release(site, id="B-2", issuer="")
    assert (ecg.patient, ecg.study) == (Patient("B-2"), Study())


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (STUDY, Study(accession="ACC-2", visit="VISIT-1")),
        (replace(STUDY, accession=None), replace(STUDY, accession="ACC-2")),
    ],
)
def test_a_new_accession_completes_an_order_or_replaces_all_of_it(site, before, after):
    hold(site, before)
    assert release(site, accession=" ACC-2 ").study == after
    (event,) = (event for event in site.trail() if event.action == "identity changed")
    assert event.detail["accession"] == [before.accession, "ACC-2"]


@pytest.mark.parametrize(
    ("before", "typed", "after"),
    [
        (None, "2024-02-01 08:05", "2024-02-01T08:05:00"),
        (None, "2024-02-01", "2024-02-01"),
        (TIME, "2024-02-01 08:05", "2024-02-01T08:05:00+01:00"),
        (TIME, "", None),
    ],
)
def test_the_time_is_given_corrected_or_cleared(site, before, typed, after):
    hold(site, time=before)
    time = release(site, acquired=typed).acquisition.time
    assert time.isoformat().startswith(after) if after else time is None
    assert site.store.ecgs.get(1).acquired == site.store.ecgs.get(1).report["acquired"] == after
    assert [event.detail["acquired"][1] for event in site.trail() if event.action == "time changed"] == [
        after
    ]


def test_the_api_changes_only_what_it_is_given_and_asks_for_json(site):
    hold(site)
    client = site.with_token()
    unlabelled = client.post("/api/ecgs/1/release", data={"accession": "ACC-2"})
    assert (unlabelled.status_code, "application/json" in unlabelled.json()["detail"]) == (422, True)
    client.post("/api/ecgs/1/release", json={"acquired": "2024-02-01T08:05:00Z"}).raise_for_status()
    assert (sent(site).study, sent(site).acquisition.time.isoformat()) == (STUDY, "2024-02-01T08:05:00+00:00")


def test_a_slip_in_a_setting_costs_a_held_ecg_nothing(site):
    hold(site)
    response = site.with_token().post("/api/ecgs/1/convert", json={"layout": "3x"})
    assert (response.status_code, response.json()["detail"][:17]) == (422, "Layout: should be")
    assert site.store.ecgs.get(1).state == "held"
