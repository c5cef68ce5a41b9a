"""Training examples for the tracing network: slices of worn printouts, as the reader first follows them.

python -m training.slices FOLDER [--count N] [--first N]
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gateway.printout.scan.tracing.cells import POINTS_PER_COLUMN, ink_layers
from gateway.printout.scan.tracing.ink import PX_PER_MM, find_ink
from gateway.printout.scan.tracing.tracks import find_tracks
from simulation import records
from simulation.paint import Look, Window, random_look
from simulation.sheet import Sheet
from training.scenes import add_clutter, add_collision, any_look, capture, random_sheet

COLUMNS, ROWS = 416, 832
_LOWEST = np.float32([-3, -3, 0, 0, 0])[:, None, None]
_STEP = np.float32([6, 6, 1, 3, 1])[:, None, None] / 255
_HELD_COLUMNS = 1.5
"""The reader may place a border this far wrong, so a lead is taken to keep its last height that long."""
_FARTHEST_MATCH = 6


@dataclass(frozen=True)
class Slice:
    packed: np.ndarray
    """The layers of ink, as bytes."""
    followed: np.ndarray
    """By row and column: the height as first followed."""
    truth: np.ndarray
    """By lead and point: the true height, or NaN where nothing is printed."""
    leads: np.ndarray
    """For each lead: its row in `followed`, its first column, and the column after its last."""

    def layers(self, rows: slice, columns: slice) -> np.ndarray:
        return self.packed[:, rows, columns] * _STEP + _LOWEST


def load(path: Path) -> Slice:
    return Slice(**np.load(path))


def random_slice(random: np.random.Generator, signals: list[dict[str, np.ndarray]]) -> Slice | None:
    """None where no row was found."""
    border = random.choice([0, 0.25, 0.5, 0.75, 1], p=(0.1, 0.1, 0.25, 0.25, 0.3))
    on_border = random.random() < 0.3
    signal = signals[random.integers(len(signals))]
    sheet = random_sheet(random, signal, *((0.15, border) if on_border else (0.4, None)))
    scale = PX_PER_MM * (1 if random.random() < 0.8 else np.exp(random.uniform(-0.2, 0.25)))
    width, height = COLUMNS / scale, ROWS / scale
    top = random.uniform(20, 110) if random.random() < 0.6 else random.uniform(100, 120)
    border_x = sheet.rows[0][0][0, 0] + 250 * border
    left = border_x - random.uniform(0.2, 0.8) * width if on_border else random.uniform(5, 275 - width)
    view = Window(left, top, width, height, scale)
    for _ in range(2):
        add_clutter(random, sheet, view)
        if random.random() < 0.25:
            add_collision(random, sheet, view)
    gap = view.left + random.uniform(0, width) + np.array([0, random.uniform(0.6, 6)])
    erased = random.integers(len(sheet.rows)) if random.random() < 0.2 else None
    if erased is not None:
        _erase(sheet, erased, gap)
    ink = find_ink(capture(random, sheet, _look(random), view))
    tracks = find_tracks(ink, np.ones(view.shape, bool))
    followed = np.array([track.height for track in tracks])
    truth, leads = [], []
    for number, pieces in enumerate(sheet.rows if tracks else []):
        heights = [_heights(view.pixels(piece)) for piece in pieces]
        whole = np.fmax.reduce(heights)[1::POINTS_PER_COLUMN]
        near = (np.abs(followed - whole) < _FARTHEST_MATCH).sum(axis=1)
        if near.max() < 0.4 * np.isfinite(whole).sum() + 10:
            continue
        starts = [view.pixels(piece[0])[0] for piece in pieces] + [view.pixels(pieces[-1][-1])[0]]
        for own, first, stop in zip(heights, starts, starts[1:], strict=False):
            if number == erased:
                x = view.left + (_points() + 0.5) / scale
                own[(x > gap[0]) & (x < gap[1])] = np.nan
            if np.isfinite(own).sum() > 30:
                truth.append(own)
                leads.append((near.argmax(), np.ceil(first), np.ceil(stop)))
    if not leads:
        return None
    packed = np.rint((ink_layers(ink, np.s_[:, :]) - _LOWEST) / _STEP).clip(0, 255).astype(np.uint8)
    return Slice(packed, followed, np.array(truth, np.float32), np.array(leads, int))


def _look(random: np.random.Generator) -> Look:
    """Fine detail can be learnt only from pictures that show it, so plain printouts have a large share."""
    if random.random() < 0.3:
        plain = random_look(random, str(random.choice(["red", "pink", "orange", "green", "blue", "grey"])))
        return replace(plain, pen=random.uniform(0.12, 0.38))
    return any_look(random)


def _erase(sheet: Sheet, row: int, gap: np.ndarray) -> None:
    each = len(sheet.traces) // len(sheet.rows)
    own = np.s_[row * each : (row + 1) * each]
    sheet.traces[own] = [
        part for line in sheet.traces[own] for part in (line[line[:, 0] < gap[0]], line[line[:, 0] > gap[1]])
    ]


def _points() -> np.ndarray:
    return (np.arange(COLUMNS * POINTS_PER_COLUMN) + 0.5) / POINTS_PER_COLUMN - 0.5


def _heights(points: np.ndarray) -> np.ndarray:
    x = _points()
    printed = (x > points[0, 0] - _HELD_COLUMNS) & (x < points[-1, 0] + _HELD_COLUMNS)
    return np.where(printed, np.interp(x, *points.T), np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=7000)
    parser.add_argument("--first", type=int, default=0, help="the first slice's number, which is its seed")
    args = parser.parse_args()
    write_slices(args.folder, range(args.first, args.first + args.count))


def write_slices(folder: Path, numbers: range) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    signals = [records.load(path) for path in records.paths("training")]
    for number in numbers:
        if made := random_slice(np.random.default_rng(number), signals):
            # Training may be reading the folder already.
            with (partial := folder / f"{number}.part").open("wb") as file:
                np.savez(file, **vars(made))
            partial.replace(partial.with_suffix(".npz"))


if __name__ == "__main__":
    main()
