import base64
import json
import time
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from gateway.ecg.errors import WriteError
from gateway.ecg.notices import notices_of
from gateway.ecg.patient import Patient
from gateway.ecg.record import Acquisition, Provenance, Recovery
from gateway.ecg.trace import Trace
from tests.support.records import worded_record
from tests.support.results import (
    AWKWARD_NAME,
    AWKWARD_PATIENT,
    DOCUMENT,
    ORDER,
    fhir_bundle,
    pdf_parcel,
    record,
    resources,
)


def bundle_of(settings=None, **changes):
    return fhir_bundle(pdf_parcel(record(**changes)), **settings or {})


def report_of(settings=None, **changes):
    (report,) = resources(bundle_of(settings, **changes), "DiagnosticReport")
    return report


def waveforms(bundle):
    return [observation for observation in resources(bundle, "Observation") if "component" in observation]


def microvolts(component):
    sampled = component["valueSampledData"]
    assert sampled["origin"]["code"] == "uV"
    digits = np.array(sampled["data"].replace("E", "nan").split(" "), dtype=float)
    return sampled["origin"]["value"] + sampled["factor"] * digits


def test_the_report_holds_patient_order_results_and_document():
    bundle = bundle_of({"patient_system": "urn:oid:1.2.3"}, patient=AWKWARD_PATIENT, study=ORDER)
    *entries, last = bundle["entry"]
    report = last["resource"]
    assert [link["reference"] for link in report["result"]] == [entry["fullUrl"] for entry in entries]
    assert all(entry["resource"]["subject"] == report["subject"] for entry in entries)
    identifier = report["subject"]["identifier"]
    assert (identifier["system"], identifier["value"]) == ("urn:oid:1.2.3", "A|1^7&x")
    assert report["subject"]["display"] == f"{AWKWARD_NAME}, Zoë"
    assert [order["identifier"]["value"] for order in report["basedOn"]] == ["P-1", "F-2", "ACC-9"]
    assert report["encounter"]["identifier"]["value"] == "V-5"
    assert report["imagingStudy"][0]["identifier"]["value"] == "urn:oid:1.2.3.4"
    assert report["conclusion"] == "Sinus rhythm\nSynthetic signal, not from a person"
    assert base64.b64decode(report["presentedForm"][0]["data"]) == DOCUMENT
    rate = entries[0]["resource"]
    assert [coding["code"] for coding in rate["code"]["coding"]] == ["147842", "8867-4"]
    assert (rate["valueQuantity"]["value"], rate["valueQuantity"]["code"]) == (68, "/min")


def test_samples_come_back_exactly():
    traces = [replace(trace, samples=trace.samples * 4.88 + 1, resolution=4.88) for trace in record().traces]
    (observation,) = waveforms(bundle_of(traces=tuple(traces)))
    components = observation["component"]
    assert [part["code"]["coding"][0]["code"] for part in components[:3]] == ["131329", "131330", "131389"]
    for trace, component in zip(traces, components, strict=True):
        assert component["valueSampledData"]["period"] == 2
        np.testing.assert_allclose(microvolts(component), trace.samples, atol=1e-6)


def test_sequential_leads_keep_their_times_and_gaps_stay_absent():
    traces = (Trace("I", [1, np.nan, 3], 500), Trace("V4", [7, 8], 250, start=7.5), Trace("Resp", [1], 25))
    one, late, other = waveforms(bundle_of(traces=traces))[0]["component"]
    np.testing.assert_array_equal(microvolts(one), [1, np.nan, 3])
    times = np.flatnonzero(np.isfinite(microvolts(late))) * late["valueSampledData"]["period"]
    assert times.tolist() == [7500, 7504]
    assert other["code"]["text"] == "Lead Resp"


def test_a_long_recording_is_split_under_the_string_limit_across_a_change_of_the_clocks():
    trace = Trace("II", np.arange(250_000) - 9e6, 1000, resolution=1)
    acquisition = Acquisition(datetime(2025, 3, 30, 1, 58))
    parts = waveforms(bundle_of({"timezone": "Europe/Berlin"}, traces=(trace,), acquisition=acquisition))
    assert [part["effectiveDateTime"][11:] for part in parts] == [
        "01:58:00+01:00",
        "01:59:39+01:00",
        "03:01:18+02:00",
    ]
    components = [part["component"][0] for part in parts]
    assert max(len(component["valueSampledData"]["data"]) for component in components) < 2**20
    np.testing.assert_array_equal(np.concatenate([microvolts(part) for part in components]), trace.samples)


@pytest.mark.parametrize(
    ("acquisition", "expected"),
    [
        (Acquisition(), None),
        (Acquisition(datetime(2025, 7, 1), date_only=True), "2025-07-01"),
        (Acquisition(datetime(2025, 7, 1, 8)), "2025-07-01T08:00:00-04:00"),
        (Acquisition(datetime(2025, 1, 1, 8)), "2025-01-01T08:00:00-05:00"),
        (
            Acquisition(datetime(2025, 7, 1, 8, tzinfo=timezone(timedelta(hours=9)))),
            "2025-07-01T08:00:00+09:00",
        ),
        (
            Acquisition(datetime(2025, 7, 1, 23, tzinfo=timezone(timedelta(hours=20)))),
            "2025-07-01T03:00:00+00:00",
        ),
    ],
)
def test_times_have_a_zone_and_are_never_invented(acquisition, expected):
    bundle = bundle_of({"timezone": "America/New_York"}, acquisition=acquisition)
    assert {entry["resource"].get("effectiveDateTime") for entry in bundle["entry"]} == {expected}
    assert ("8867-4" in json.dumps(bundle)) == bool(expected)


def test_without_a_setting_the_zone_is_the_machines(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "IST-5:30")
        time.tzset()
        report = report_of()
    time.tzset()
    assert report["effectiveDateTime"] == "2025-03-14T09:26:53+05:30"


@pytest.mark.parametrize(
    ("confirmed", "status"), [(True, "final"), (False, "preliminary"), (None, "preliminary")]
)
def test_only_a_confirmed_ecg_is_final(confirmed, status):
    assert {entry["resource"]["status"] for entry in bundle_of(confirmed=confirmed)["entry"]} == {status}


def test_a_recovered_signal_says_so():
    bundle = bundle_of(provenance=Provenance(Recovery.SCAN))
    assert "recovered from a scanned picture" in resources(bundle, "DiagnosticReport")[0]["conclusion"]
    assert "recovered from a scanned picture" in waveforms(bundle)[0]["note"][0]["text"]


def test_an_id_cannot_widen_a_conditional_reference():
    settings = {"patient_reference": "conditional", "patient_system": "https://h.example/id?a=1"}
    subject = report_of(settings, patient=Patient("1,2|$\\&name=ü #+"))["subject"]
    assert subject["reference"] == (
        "Patient?identifier=https://h.example/id%3Fa%3D1%7C1%5C%2C2%5C%7C%5C%24%5C%5C%26name%3D%C3%BC%20%23%2B"
    )


def test_an_id_of_another_issuer_never_gets_our_system():
    settings = {"patient_system": "urn:oid:1.1", "issuers": {"NORTH": "urn:oid:1.2"}}
    subject = report_of(settings, patient=Patient("1", issuer="NORTH"))["subject"]
    assert subject["identifier"]["system"] == "urn:oid:1.2"
    with pytest.raises(WriteError, match="SOUTH"):
        report_of(settings, patient=Patient("1", issuer="SOUTH"))


@pytest.mark.parametrize("patient_id", [None, " ", "1\x0b2"])
def test_an_id_is_sent_as_it_is_or_not_at_all(patient_id):
    with pytest.raises(WriteError, match="patient ID"):
        report_of(patient=Patient(patient_id))


def test_a_bare_record_has_no_empty_elements():
    bare = {"patient": Patient("1"), "statements": (" ",), "measurements": {}}
    report = report_of({"leads": "false"}, **bare)
    assert not {"conclusion", "result", "basedOn", "encounter"} & set(report)
    assert set(report["subject"]) == {"type", "identifier"}


def test_a_pointer_stands_in_for_the_data():
    (form,) = report_of({"pointer": "https://files.example/{file}"})["presentedForm"]
    assert form["url"] == "https://files.example/DEMO-0001_20250314T092653_7.ecg.pdf"
    assert "data" not in form


def test_what_stands_beside_the_statements_is_sent():
    ecg = worded_record()
    bundle = fhir_bundle(pdf_parcel(ecg), leads=False)
    found = {each["code"]["coding"][0]["code"]: each for each in resources(bundle, "Observation")}
    values = {"146952": 431, "146964": 417, "QTC_HODGES": 415, "QTC_FRAMINGHAM": 413, "21612-7": 7}
    assert {code: found[code]["valueQuantity"]["value"] for code in values} == values
    assert (found["21612-7"]["valueQuantity"]["code"], found["PACED"]["valueBoolean"]) == ("mo", True)
    assert found["18844-1"]["valueString"] == "\n".join(ecg.statements)
    assert {each["method"]["text"] for each in found.values()} == {"Read by OCR"}
    (report,) = resources(bundle, "DiagnosticReport")
    first, second, urgent, recovered, *notices = report["conclusion"].split("\n")
    assert ((first, second), notices) == (ecg.statements, notices_of(ecg))
    assert "urgent" in urgent and "recovered" in recovered
    assert report["meta"]["tag"][0]["code"] == "stat"
    assert report["resultsInterpreter"] == [{"display": ecg.confirmed_by}]


def test_a_digital_routine_ecg_has_no_such_marks():
    bundle = bundle_of(paced=False)
    observations = resources(bundle, "Observation")
    assert [each["valueBoolean"] for each in observations if "valueBoolean" in each] == [False]
    assert not any("method" in each for each in observations)
    assert not {"meta", "resultsInterpreter"} & set(resources(bundle, "DiagnosticReport")[0])
