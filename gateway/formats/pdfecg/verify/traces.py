"""Compares every printed point with its sample, in amplitude and in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from gateway.ecg.errors import RefusedError
from gateway.ecg.trace import Floats, Trace
from gateway.formats.aecg.codes import lead_code, lead_of
from gateway.formats.pdfecg.layers import LayoutScale, TraceName
from gateway.formats.pdfecg.verify.document import Layers
from gateway.formats.pdfecg.verify.finding import quoted
from gateway.formats.pdfecg.verify.objects import Key
from gateway.formats.pdfecg.verify.paint import BoundingBox, Kind, Paint, PaintedPage

# In points. Three decimals in both y and offset can add up to the first, and two decimals to the second.
_FINE_ROUNDING, _COARSE_ROUNDING = 0.00101, 0.00501
_TIME_ROUNDING = 0.0101
"""Points. It allows for a writer that rounds x to two decimals."""
_OUT_OF_LINE = 0.15
"""Points between traces of the same time: 2 ms at 25 mm/s, one sample at 500 Hz."""
_FEWEST_POINTS_A_SECOND = 40
"""A trace drawn with fewer could skip the peak of a QRS complex; chosen by judgement."""
_MOST_TRACES_ON_A_PAGE = 2000
_CONTACT = 0.5  # Points at each end, where a pulse may join the trace.


@dataclass(frozen=True, eq=False)
class PrintedTrace:
    layer: Key
    name: TraceName
    page: int
    paints: Sequence[Paint]
    points: Floats
    data: Trace | None
    """The aECG's sequence that the layer names."""

    @property
    def title(self) -> str:
        return f"Lead {quoted(self.data.lead if self.data else self.name.code)[1:-1]} on page {self.page}"

    @cached_property
    def box(self) -> BoundingBox:
        return BoundingBox.around(self.points)

    @property
    def indices(self) -> range:
        return range(self.name.first, self.name.last + 1, max(self.name.step, 1))

    def touches(self, box: BoundingBox) -> bool:
        if (
            not box.meets(self.box)
            or box.right < self.box.left + _CONTACT
            or box.left > self.box.right - _CONTACT
        ):
            return False
        x, y = self.points.T
        inside = y[np.searchsorted(x, box.left) : np.searchsorted(x, box.right)]
        heights = np.concatenate([inside, np.interp([box.left, box.right], x, y)])
        return bool(heights.min() <= box.top and heights.max() >= box.bottom)


@dataclass(frozen=True)
class Comparison:
    faults: list[str]
    samples: int
    worst_uv: float
    worst_ms: float


def printed_traces(
    page: PaintedPage, layers: Layers, sets: Sequence[Sequence[Trace]], scale: LayoutScale
) -> list[PrintedTrace]:
    strokes: dict[Key, list[Paint]] = {}
    for paint in page.paints:
        for layer in paint.layers & layers.traces.keys() if paint.kind is Kind.STROKE else ():
            strokes.setdefault(layer, []).append(paint)
    if len(strokes) > _MOST_TRACES_ON_A_PAGE:
        raise RefusedError(
            f"A page of the PDF-ECG has more than the limit of {_MOST_TRACES_ON_A_PAGE} traces."
        )
    traces = []
    for layer, paints in strokes.items():
        first, *rest = (path for paint in paints for path in paint.paths)
        points = np.concatenate([first, *(path[1:] for path in rest)])
        name = layers.traces[layer]
        candidates: Sequence[Trace | None] = _candidates(layer, layers, sets)
        options = [
            PrintedTrace(layer, name, page.number, paints, points, data) for data in candidates or [None]
        ]
        traces.append(min(options, key=lambda trace: _misfit(trace, scale)) if options[1:] else options[0])
    return traces


def compare(traces: Sequence[PrintedTrace], scale: LayoutScale) -> Comparison:
    faults, samples, worst_uv, worst_ms = [], 0, 0.0, 0.0
    origins: dict[int, list[tuple[PrintedTrace, Floats, float]]] = {}
    for trace in traces:
        if fault := _shape_fault(trace):
            faults.append(fault)
            continue
        assert trace.data is not None
        indices = np.array(trace.indices)
        times = trace.data.start + indices / trace.data.rate
        drift = trace.points[:, 0] - times * scale.points_per_second
        origin = float(np.median(drift))
        late, high = np.abs(drift - origin), _heights_off(trace, scale)
        off_uv, off_ms = high.max() / scale.points_per_microvolt, 1000 * late.max() / scale.points_per_second
        if not high.max() <= _height_tolerance(trace, scale):
            faults.append(
                f"{trace.title} differs from the data by {off_uv:.3f} uV at sample {indices[high.argmax()]}."
            )
        if not late.max() <= _TIME_ROUNDING:
            faults.append(f"{trace.title} is {off_ms:.2f} ms out of time at sample {indices[late.argmax()]}.")
        samples, worst_uv, worst_ms = samples + len(indices), max(worst_uv, off_uv), max(worst_ms, off_ms)
        origins.setdefault(trace.page, []).append((trace, times, origin))
    faults += [fault for placed in origins.values() for fault in _out_of_line(placed, scale)]
    return Comparison(faults, samples, float(worst_uv), float(worst_ms))


def _candidates(layer: Key, layers: Layers, sets: Sequence[Sequence[Trace]]) -> list[Trace]:
    """The layer's place names its sequenceSet. Where the places do not add up, any set may be meant."""
    parent, code = layers.parents.get(layer), layers.traces[layer].code
    if len(layers.sets) == len(sets) and parent in layers.sets:
        sets = [sets[layers.sets.index(parent)]]
    lead = lead_of(code, None)[0]
    return [trace for own in sets for trace in own if trace.lead == lead or lead_code(trace.lead) == code]


def _misfit(trace: PrintedTrace, scale: LayoutScale) -> float:
    return np.inf if _shape_fault(trace) else float(_heights_off(trace, scale).max())


def _shape_fault(trace: PrintedTrace) -> str | None:
    paths = [path for paint in trace.paints for path in paint.paths]
    if trace.data is None:
        return f"{trace.title} is not in the data."
    if oddities := [word for paint in trace.paints for word in paint.oddities]:
        return f"{trace.title} is {oddities[0]}."
    if any((one[-1] != other[0]).any() for one, other in pairwise(paths)):
        return f"{trace.title} is not one continuous line."
    if not trace.name.step or not trace.indices or trace.indices[-1] >= len(trace.data.samples):
        return f"{trace.title} names samples that the data does not have."
    if trace.name.step > 1 and trace.data.rate / trace.name.step < _FEWEST_POINTS_A_SECOND:
        return f"{trace.title} skips so many samples that it could leave out a beat."
    if len(trace.points) != len(trace.indices):
        return f"{trace.title} has {len(trace.points)} points for {len(trace.indices)} samples."
    return None


def _heights_off(trace: PrintedTrace, scale: LayoutScale) -> Floats:
    assert trace.data is not None
    expected = trace.name.offset + trace.data.samples[np.array(trace.indices)] * scale.points_per_microvolt
    off: Floats = np.abs(trace.points[:, 1] - expected)
    return off


def _height_tolerance(trace: PrintedTrace, scale: LayoutScale) -> float:
    """What rounding explains. For two decimals that is more, but never half of the data's step."""
    assert trace.data is not None
    hundredths = trace.points[:, 1] * 100
    if np.abs(hundredths - np.rint(hundredths)).max() > 1e-6:
        return _FINE_ROUNDING
    half_step = (trace.data.resolution or np.inf) * scale.points_per_microvolt / 2
    return max(_FINE_ROUNDING, min(_COARSE_ROUNDING, half_step))


def _out_of_line(placed: Sequence[tuple[PrintedTrace, Floats, float]], scale: LayoutScale) -> Iterator[str]:
    """Traces that show the same time above one another must line up.

    A shift by a whole column is a layout: a simultaneous 3x4 over its rhythm strip.
    """
    for (one, times, origin), (other, other_times, other_origin) in combinations(placed, 2):
        shift = abs(origin - other_origin)
        same_time = max(times[0], other_times[0]) < min(times[-1], other_times[-1])
        if same_time and _OUT_OF_LINE < shift < min(one.box.width, other.box.width) / 2:
            apart = 1000 * shift / scale.points_per_second
            yield f"{one.title} is {apart:.1f} ms out of line with {other.title.replace('Lead', 'lead', 1)}."
