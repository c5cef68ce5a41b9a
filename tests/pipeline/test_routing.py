from dataclasses import replace

import pytest

from gateway.config.routes import Route
from gateway.ecg.record import Provenance
from gateway.ecg.synthetic import synthetic_ecg
from gateway.pipeline.routing import RoutingFacts, route
from gateway.store.tables import EcgRow
from tests.support.gateway import sample

ECG = replace(synthetic_ecg(), provenance=Provenance(kind="vector-pdf"))
PUSHED = RoutingFacts(EcgRow(source="scp", calling_ae="CART_3"), ECG, lambda: sample(format="dicom"))
DROPPED = RoutingFacts(EcgRow(source="share", file_name="icu/Rest 1.PDF"), ECG, sample)


def routes(*definitions):
    return [Route.model_validate({"send": {"to": "pacs", "as": "dicom"}} | each) for each in definitions]


@pytest.mark.parametrize(
    ("when", "pushed", "dropped"),
    [
        ({}, True, True),
        ({"source": "scp"}, True, False),
        ({"source": ["scp", "share"], "kind": "aecg"}, False, False),
        ({"kind": ["aecg", "vector-pdf"]}, True, True),
        ({"calling_ae": "cart_?"}, True, False),
        ({"calling_ae": "*"}, True, False),
        ({"file_name": "rest*.pdf"}, False, True),
        ({"file_name": "icu/*"}, False, True),
        ({"device": "*generator"}, True, True),
        ({"device": "Philips*"}, False, False),
        ({"patient_id": "DEMO-*"}, True, True),
        ({"patient_id": "DEMO"}, False, False),
        ({"patient_id": {"regex": r"DEMO-\d{4}"}}, True, True),
        ({"patient_id": {"regex": r"DEMO-\d"}}, False, False),
        ({"dicom": {"Modality": "ECG", "(0010,0010)": "Sample^*"}}, True, False),
        ({"dicom": {"Modality": "ECG", "StationName": "*"}}, False, False),
        ({"dicom": {"AccessionNumber": ""}}, True, False),
        ({"any": [{"calling_ae": "CART_3"}, {"file_name": "*.xml"}]}, True, False),
        ({"all": [{"kind": "vector-pdf"}, {"not": {"source": "scp"}}]}, False, True),
        ({"not": [{"source": "scp"}, {"file_name": "*.pdf"}]}, False, False),
        ({"patient_id": "__import__('os')"}, False, False),
    ],
)
def test_conditions(when, pushed, dropped):
    assert [bool(route(routes({"when": when}), facts).sends) for facts in (PUSHED, DROPPED)] == [
        pushed,
        dropped,
    ]


def test_every_matching_route_applies_once_until_one_stops_the_list():
    defined = routes(
        {"name": "carts", "when": {"source": "share"}, "stop": True},
        {},
        {"send": [{"to": "pacs", "as": "dicom"}, {"to": "ehr", "as": "aecg"}], "stop": True},
        {"send": {"to": "never", "as": "aecg"}},
    )
    routing = route(defined, PUSHED)
    assert routing.sends == [("pacs", "dicom"), ("ehr", "aecg")]
    assert routing.explanation[0] == {"route": "carts", "matched": False, "why": "source is scp, not share"}
    assert len(routing.explanation) == 3
