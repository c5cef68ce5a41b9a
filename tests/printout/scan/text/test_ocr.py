import hashlib
import tomllib
from importlib.machinery import ModuleSpec
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from gateway.convert import read
from gateway.printout.scan.text import ocr
from tests.support.scans import encoded, usual_page

BLANK = np.full((20, 60), 255, np.uint8)
PIN = f"rapidocr=={ocr.RAPIDOCR_VERSION}"


@pytest.fixture(autouse=True)
def model_not_yet_checked():
    ocr._model.cache_clear()


@pytest.fixture
def models(tmp_path, monkeypatch):
    """The empty folder of models in another rapidocr package."""
    spec = ModuleSpec("rapidocr", None, origin=str(tmp_path / "__init__.py"))
    monkeypatch.setattr(ocr, "find_spec", lambda name: spec)
    (tmp_path / "models").mkdir()
    return tmp_path / "models"


def test_installed_model_is_checked_once(monkeypatch):
    monkeypatch.setattr(hashlib, "file_digest", digest := Mock(wraps=hashlib.file_digest))
    assert ocr.read_line(BLANK).letters() == ocr.read_line(BLANK).letters()
    assert digest.call_count == 1


def test_errors_name_the_version_that_is_pinned():
    project = tomllib.loads((Path(__file__).parents[4] / "pyproject.toml").read_text())["project"]
    assert PIN in project["dependencies"]


def test_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(ocr, "find_spec", lambda name: None)
    with pytest.raises(ocr.OcrModelError, match=f"rapidocr is not installed.*{PIN}"):
        ocr.read_line(BLANK)


def test_another_recogniser_does_not_stand_in_for_a_missing_model(models):
    (models / "PP-OCRv7_rec_small.onnx").write_bytes(b"newer")
    with pytest.raises(ocr.OcrModelError, match=f"PP-OCRv6_rec_small.onnx is missing.*{PIN}"):
        ocr.read_line(BLANK)


def test_changed_model_refuses_a_scan_with_cause_and_fix(models):
    (models / "PP-OCRv6_rec_small.onnx").write_bytes(b"retrained")
    reading = read(encoded(usual_page()[1]))
    assert reading.verdict == "refused"
    assert "SHA-256 differs" in reading.refusal
    assert PIN in reading.refusal
