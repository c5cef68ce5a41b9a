"""The real daemon against python-hl7's MLLP server and a FHIR server that checks with `fhir.resources`."""

import base64
from dataclasses import replace
from io import BytesIO

import pikepdf

from gateway import convert
from gateway.ecg.patient import Patient
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.gateway import QUICK_RETRY, Gateway, sample
from tests.support.mllp import Receiver, accept, acknowledge, control_id, hang_up
from tests.support.results import observations
from tests.support.web import FhirStore, WebServer, reply

NAME = "Müller|A&B^C\nD"


def awkward_file():
    """The line break is put in afterwards, as a cart would write it."""
    data = convert.write(replace(synthetic_ecg(), patient=Patient("A-17", "FAMILY", "Jo")), "aecg")
    return data.replace(b"FAMILY", NAME.replace("&", "&amp;").encode())


def test_host_and_port_are_enough_to_deliver_a_pdf_ecg(tmp_path):
    routes = [{"send": [{"to": "ehr", "as": "pdf-ecg"}]}]
    with (
        Receiver() as ehr,
        Gateway(tmp_path, destinations={"ehr": ehr.destination}, routes=routes) as gateway,
    ):
        gateway.drop("one.xml", awkward_file())
        (ecg,) = gateway.settled(1)
    assert [delivery["state"] for delivery in ecg["deliveries"]] == ["delivered"]
    (message,) = ehr.messages
    assert (message["PID.F3.R1.C1"], message["PID.F5.R1.C1"], message["OBR.F25"]) == ("A-17", NAME, "P")
    with pikepdf.open(BytesIO(base64.b64decode(str(observations(message, "ED")[0][5][0][4])))) as document:
        assert len(document.attachments) == 1


def test_outages_and_bad_messages_hold_up_nothing_and_leak_nothing(tmp_path, monkeypatch):
    async def by_patient(message, writer):
        steps = {"DEMO-0002": hang_up, "DEMO-0003": acknowledge("AE", "DEMO-0003 is unknown")}
        await steps.get(message["PID.F3.R1.C1"], accept)(message, writer)

    monkeypatch.setenv("FHIR_TOKEN", "SECRET-TOKEN")
    store, ehr = FhirStore(), Receiver(then=by_patient)
    fhir = WebServer(reply(429, b"DEMO-0002 must wait", {"Retry-After": "1"}), then=store)
    destinations = {
        "ehr": ehr.destination | {"retry": QUICK_RETRY},
        "fhir": {
            "type": "fhir",
            "url": f"{fhir.url}/?key=SECRET-KEY",
            "token": "${FHIR_TOKEN}",
            "retry": QUICK_RETRY,
        },
    }
    sends = [{"to": "ehr", "as": "aecg"}, {"to": "fhir", "as": "aecg"}, {"to": "fhir", "as": "dicom"}]

    def states():
        deliveries = (delivery for ecg in gateway.ecgs() for delivery in ecg["deliveries"])
        return sorted(delivery["state"] for delivery in deliveries)

    with fhir, Gateway(tmp_path, destinations=destinations, routes=[{"send": sends}]) as gateway:
        gateway.drop("poisoned.xml", sample(1))
        gateway.wait_for(
            lambda: "ehr" in [e["destination"] for e in gateway.events("destination unreachable")]
        )
        with ehr:
            gateway.drop("refused.xml", sample(2))
            gateway.drop("good.xml", awkward_file())
            gateway.wait_for(lambda: states() == ["delivered"] * 7 + ["failed", "pending"])
            ehr.then = accept
            ecgs = gateway.settled(3)

    assert "AE: DEMO-0003 is unknown" in str(ecgs)
    assert (
        len({control_id(message) for message in ehr.messages}) == len(set(ehr.blocks)) == 3 < len(ehr.blocks)
    )
    assert (len(store.of("DiagnosticReport")), len(store.of("Observation"))) == (6, 18)
    assert f"{NAME}, Jo" in [report["subject"]["display"] for report in store.of("DiagnosticReport")]
    assert fhir.requests[0].headers["Authorization"] == "Bearer SECRET-TOKEN"
    assert not any(word in gateway.log.read_text() for word in ("SECRET", "DEMO-", "ller|"))
