import pytest

from gateway.config.base import ValidationContext
from gateway.config.load import commitment_warnings
from gateway.config.settings import Config

OPEN = {"type": "dicom", "host": "0.0.0.0"}


def warnings(folder, *sources, **keys):
    pacs = {"type": "dicom", "host": "192.0.2.5", "ae_title": "PACS", "commitment": True} | keys
    named = {f"s{number}": source | {"port": 11112 + number} for number, source in enumerate(sources)}
    config = Config.model_validate(
        {"sources": named, "destinations": {"pacs": pacs}}, context=ValidationContext(folder)
    )
    return list(commitment_warnings(config))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"type": "dicom"}, "listens only on 127.0.0.1"),
        (OPEN | {"allow_ae_titles": "CART"}, "lacks PACS in allow_ae_titles"),
        (OPEN | {"allow_addresses": "198.51.100.0/24"}, "lacks 192.0.2.5 in allow_addresses"),
        (OPEN | {"require_called_ae": True, "ae_title": "ECG"}, "does not answer to ECG_GATEWAY"),
    ],
)
def test_what_keeps_the_report_out_is_named_unless_another_source_takes_it(tmp_path, source, words):
    (warning,) = warnings(tmp_path, source)
    assert f"source 's0' {words}" in warning
    assert warnings(tmp_path, source, OPEN) == []


def test_a_gateway_without_a_dicom_source(tmp_path):
    assert "there is no dicom source" in warnings(tmp_path)[0]
    assert warnings(tmp_path, commitment=False) == []


def test_a_path_that_may_be_open_gets_no_warning(tmp_path):
    assert warnings(tmp_path, {"type": "dicom"}, host="localhost") == []
    assert warnings(tmp_path, OPEN | {"allow_addresses": "198.51.100.0/24"}, host="pacs.example") == []
    assert warnings(tmp_path, OPEN | {"allow_ae_titles": "VAULT"}, commitment={"ae_title": "VAULT"}) == []
