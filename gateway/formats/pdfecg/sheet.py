"""What a layout is made of: stretches of signal, in cells, on sheets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.quantize import to_digits
from gateway.ecg.record import Ecg
from gateway.ecg.trace import Floats, Trace, simultaneous_groups, unbroken

ROW_SECONDS = 10.0
FEWEST_STANDARD_LEADS = 9  # With fewer, it is no 12-lead ECG, and the others are not shown as missing.
_RHYTHM_LEADS = ("II", "V1", "V5")
_ON_TIME = 1e-6  # Samples.


@dataclass(frozen=True, eq=False)
class Sequenced:
    """A trace with the very values that the aECG gives it."""

    trace: Trace
    sequence_set: int


@dataclass(frozen=True, eq=False)
class Stretch:
    source: Sequenced
    first: int
    stop: int

    @property
    def samples(self) -> Floats:
        return self.source.trace.samples[self.first : self.stop]

    @property
    def start(self) -> float:
        return self.source.trace.start + self.first / self.source.trace.rate

    @property
    def seconds(self) -> float:
        return (self.stop - self.first) / self.source.trace.rate


@dataclass(frozen=True, eq=False)
class Cell:
    lead: str
    row: int
    left: float
    """Seconds from the row's left end."""
    start: float
    """The time in the recording at the cell's left edge."""
    width: float
    """Seconds."""
    stretches: tuple[Stretch, ...]
    timed: bool = False
    """Its start does not follow from its place, so it is printed."""

    @property
    def seconds(self) -> float:
        return sum(stretch.seconds for stretch in self.stretches)

    @property
    def level(self) -> float:
        """The median in microvolts, since a recording may have any offset."""
        samples = [stretch.samples for stretch in self.stretches]
        return float(np.median(np.concatenate(samples))) if samples else 0.0


@dataclass(frozen=True, eq=False)
class ReportSheet:
    layout: str
    start: float
    end: float
    cells: tuple[Cell, ...]
    simultaneous: bool | None = None
    """Whether the columns show the same time; None for a single column."""

    @property
    def rows(self) -> int:
        return max(cell.row for cell in self.cells) + 1

    @property
    def width(self) -> float:
        """The seconds in its longest row."""
        return max(cell.left + cell.width for cell in self.cells)

    @property
    def stretches(self) -> list[Stretch]:
        return [stretch for cell in self.cells for stretch in cell.stretches]

    def part(self, rows: range) -> "ReportSheet":
        cells = tuple(replace(cell, row=cell.row - rows.start) for cell in self.cells if cell.row in rows)
        if self.simultaneous is not None:
            return replace(self, cells=cells)
        start = min(cell.start - cell.left for cell in cells)
        return replace(self, cells=cells, start=start, end=max(cell.start + cell.width for cell in cells))


class Signal:
    """The traces of the aECG that can be drawn, by lead."""

    def __init__(self, ecg: Ecg) -> None:
        self._by_lead: dict[str, list[Sequenced]] = {}
        for number, group in enumerate(simultaneous_groups(unbroken(ecg.traces))):
            for trace in (trace for trace in group if len(trace.samples) > 1):
                digits = to_digits(trace)
                stored = replace(trace, samples=digits.origin + digits.step * digits.values)
                self._by_lead.setdefault(trace.lead, []).append(Sequenced(stored, number))
        self.leads = [lead for lead in ecg.leads if lead in self._by_lead]
        traces = [each.trace for own in self._by_lead.values() for each in own]
        self.start = min((trace.start for trace in traces), default=0.0)
        self.end = max((trace.end for trace in traces), default=0.0)
        # A printout's first samples may hide under its pulse; its columns still start at whole times.
        self.start = 0.0 if 0 < self.start < 1 else self.start

    def cell(self, lead: str, row: int, left: float, start: float, seconds: float) -> Cell:
        stretches = _cover(self._by_lead.get(lead, ()), start, start + seconds)
        return Cell(lead, row, left, start, seconds, tuple(stretches))

    def next_time(self, time: float, leads: Sequence[str]) -> float | None:
        """When there is signal again, at `time` or later."""
        traces = (each.trace for lead in leads for each in self._by_lead.get(lead, ()))
        return min((max(trace.start, time) for trace in traces if trace.end > time), default=None)

    def spans(self, lead: str, longest_gap: float) -> list[tuple[float, float]]:
        """From when to when the lead was recorded, with shorter gaps bridged."""
        spans: list[tuple[float, float]] = []
        for start, end in sorted((each.trace.start, each.trace.end) for each in self._by_lead[lead]):
            if spans and start - spans[-1][1] <= longest_gap:
                spans[-1] = (spans[-1][0], max(spans[-1][1], end))
            else:
                spans.append((start, end))
        return spans

    def rhythm_leads(self, start: float, count: int) -> list[str]:
        """The longest leads, and of those the usual ones, in the order that carts print them."""
        usual = [lead for lead in dict.fromkeys([*_RHYTHM_LEADS, *STANDARD_LEADS]) if lead in self.leads]
        longest = sorted(usual, key=lambda lead: -round(self.cell(lead, 0, 0, start, ROW_SECONDS).seconds))
        return sorted(longest[:count], key=lambda lead: (lead != "V1", STANDARD_LEADS.index(lead)))


def _cover(sources: Sequence[Sequenced], start: float, end: float) -> list[Stretch]:
    """Stretches that show what there is of a lead between two times, without overlap."""
    chosen, open_spans = [], [(start, end)]
    sources = [each for each in sources if each.trace.start < end and each.trace.end > start]
    for source in sorted(sources, key=lambda each: max(each.trace.start, start) - min(each.trace.end, end)):
        trace, still_open = source.trace, []
        for span in open_spans:
            indices = (math.ceil((time - trace.start) * trace.rate - _ON_TIME) for time in span)
            stretch = Stretch(source, *(min(max(index, 0), len(trace.samples)) for index in indices))
            if stretch.stop - stretch.first < 2:
                still_open.append(span)
                continue
            chosen.append(stretch)
            still_open += [(span[0], stretch.start), (stretch.start + stretch.seconds, span[1])]
        open_spans = [(low, high) for low, high in still_open if high > low]
    return sorted(chosen, key=lambda stretch: stretch.start)
