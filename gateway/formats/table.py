"""The `csv` and `dat` outputs: a column of seconds, and a column of microvolts for each lead."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gateway.ecg.leads import LEAD_NUMBERS
from gateway.ecg.options import WriteOptions
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats
from gateway.formats.common.channels import one_block, require_room

_TIME_COLUMN = "time_s"
_INTERPOLATED_DECIMALS = 2
_DECIMALS = 6
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class SampleTable:
    names: list[str]
    """A lead's second column, where it has one, is `II_2`."""
    rate: float
    times: Floats
    microvolts: Floats
    """A row for each time; NaN where a lead was not recorded or printed."""


def as_table(ecg: Ecg) -> SampleTable:
    block = one_block(ecg)
    require_room(block.length * len(block.traces))
    microvolts = np.full((block.length, len(block.traces)), np.nan)
    names, seen = [], Counter[str]()
    for column, trace in enumerate(block.traces):
        first = block.row_of(trace)
        decimals = _DECIMALS if trace.resolution else _INTERPOLATED_DECIMALS
        microvolts[first : first + len(trace.samples), column] = trace.samples.round(decimals) + 0.0
        seen[trace.lead] += 1
        names.append(trace.lead if seen[trace.lead] == 1 else f"{trace.lead}_{seen[trace.lead]}")
    times = block.start + np.arange(block.length, dtype=np.float64) / block.rate
    return SampleTable(names, block.rate, times.round(_DECIMALS), microvolts)


def write_csv(ecg: Ecg, options: WriteOptions) -> bytes:
    table = as_table(ecg)
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow([_TIME_COLUMN, *map(_not_a_formula, table.names)])
    return heading.getvalue().encode(errors="replace") + _rows(table, ",", absent="")


def write_dat(ecg: Ecg, options: WriteOptions) -> bytes:
    table = as_table(ecg)
    names = (re.sub(r"[\s\0-\x1f]+", "_", name) or "_" for name in table.names)
    return f"# {_TIME_COLUMN} {' '.join(names)}\n".encode(errors="replace") + _rows(table, " ", absent="NaN")


def _not_a_formula(name: str) -> str:
    """A channel's label is the source's own text, which a spreadsheet must not run."""
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) and name not in LEAD_NUMBERS else name


def _rows(table: SampleTable, separator: str, absent: str) -> bytes:
    line = separator.join(["%.12g"] * (1 + len(table.names))) + "\n"
    parts = []
    for first in range(0, len(table.times), _ROWS_AT_ONCE):
        span = slice(first, first + _ROWS_AT_ONCE)
        rows = np.column_stack((table.times[span], table.microvolts[span]))
        parts.append((line * len(rows) % tuple(rows.ravel().tolist())).replace("nan", absent).encode())
    return b"".join(parts)
