"""The corpus's own scorer, run on the installed command."""

import subprocess
import sys

import pytest

from tests.support.command import COMMAND
from tests.support.needs import shared


@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", ["digital", "pdf", "vendor", "scan", "scan-real", "not-ecg", "words"])
def test_set_meets_its_target(name):
    scorer = shared("tools/score.py")
    result = subprocess.run(
        [sys.executable, scorer, "--command", COMMAND, name], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
