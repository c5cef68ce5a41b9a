"""The corpus's real scans and photos whose signal is known. No network is trained on them."""

import json
from collections.abc import Iterator

import numpy as np

from simulation.cases import Case
from simulation.records import corpus

_SETS = ("paper", "photo")


def real_cases(part: str) -> Iterator[Case]:
    """Every third picture of a set by name is `aside`, and the rest are for `tuning`."""
    entries = sorted(json.loads((corpus() / "cases.json").read_text()), key=lambda entry: entry["file"])
    for name in _SETS:
        for number, entry in enumerate((entry for entry in entries if entry["set"] == name), 1):
            if part == ("tuning" if number % 3 else "aside"):
                table = np.genfromtxt(corpus() / entry["truth"], delimiter=",", names=True)
                truth = {lead: table[lead] for lead in table.dtype.names}
                yield Case(entry["file"], (corpus() / entry["file"]).read_bytes(), truth)
