"""How a made-up device prints: one style for each known family, and styles drawn at random."""

import random
from dataclasses import dataclass, replace

LIMB = ("I", "II", "III", "aVR", "aVL", "aVF")
CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III")
CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")


@dataclass(frozen=True)
class Style:
    leads: tuple[str, ...] = LIMB + CHEST
    columns: int = 4
    rhythm: tuple[str, ...] = ("II",)
    simultaneous: bool = False
    rows_a_page: int = 20
    seconds: float = 10.0
    """Of one row."""
    wraps: int = 1
    """How many rows each lead runs over."""
    rate: float = 500.0
    resolution: float = 5.0
    speed: float = 25.0
    gain: float = 10.0
    chest_gain: float | None = None

    strokes: str = "lead"
    """lead, row, page, chunks, loose-chunks, segments, turns, backwards, thinned, bezier or window."""
    undrawn: int = 0
    """Samples left out at the end of each column."""
    column_gap: float = 0.0
    row_spacing: float = 27.0
    colour: tuple[float, float, float] = (0, 0, 0)
    clip: float | None = None
    """Hides what lies this far from the baseline."""
    pulse: str | None = "left"
    """left, right, first, last, adrift or joined."""
    pulse_strokes: str = "path"
    """path, sampled or loose."""
    pulse_seconds: float = 0.2
    grid: str | None = "lines"
    """lines, one-path, coarse, bars, dots, text or rows."""
    labels: str | None = "above"
    """above, below, left, centred or outlines."""
    printed_scale: bool = True
    language: str = "en"
    clutter: bool = False
    """A frame, a bar code, column ticks and lead names within sentences."""
    cover: bool = False
    device: str = ""
    marks: tuple[float, ...] = ()
    recorded: str = ""
    """The printed time of recording."""

    scale: float = 1.0
    turn: int = 0
    rotate: bool = True
    form: bool = False
    decimals: int = 4
    dots_per_inch: int | None = None
    """A printer driver moves every point of a trace onto its raster."""


_WEARABLE = Style(
    leads=("I",),
    columns=1,
    rhythm=(),
    wraps=3,
    pulse="first",
    labels=None,
    colour=(0.8, 0.1, 0.2),
    resolution=1,
)
_ROWS = Style(columns=1, rhythm=(), rows_a_page=6)
FAMILIES = {
    "philips": Style(pulse="right", form=True, scale=0.999, clutter=True),
    "muse": Style(
        rhythm=("V1", "II", "V5"), rate=250, resolution=4.88, turn=90, undrawn=6, pulse_strokes="sampled",
        labels="below", language="de",
    ),
    "cardiosoft": replace(
        _ROWS, leads=(*LIMB, *CHEST, "V3R", "V4R", "V7"), speed=50, seconds=5, strokes="thinned", grid="text",
        pulse="last", pulse_strokes="loose", labels="below", turn=90,
    ),
    "schiller": replace(_ROWS, pulse="adrift", pulse_seconds=0.1, grid="one-path", labels="left", turn=90),
    "dotted": Style(grid="dots", strokes="chunks", pulse_strokes="loose", rate=250),
    "qrs-diagnostic": Style(strokes="segments", turn=270, rotate=False, simultaneous=True, rate=250),
    "kardia": replace(
        _WEARABLE, wraps=4, seconds=7.5, rate=300, strokes="chunks", scale=1.023, cover=True, clip=6,
        rows_a_page=3, device="Kardia",
    ),
    "kardia-6l": replace(
        _WEARABLE, leads=LIMB, wraps=3, seconds=8, rate=300, strokes="loose-chunks", rows_a_page=6,
        labels="above", pulse="left", cover=True,
    ),
    "apple": replace(_WEARABLE, rate=512, grid="rows", row_spacing=36.34, device="Lead I, 512Hz, watchOS 9"),
    "fitbit": replace(_WEARABLE, rate=250, strokes="window", cover=True, device="Fitbit ECG"),
    "plot": Style(strokes="row", printed_scale=False, colour=(0, 0, 0.7), scale=1.016),
    "plot-without-pulse": Style(strokes="row", pulse=None, grid="coarse"),
    "outlined-labels": Style(strokes="row", labels="outlines"),
    "bezier": Style(columns=2, strokes="bezier", rate=250),
}  # fmt: skip


def random_style(seed):
    """Any mix of the families' habits that still shows its scale and its leads."""
    pick = random.Random(seed).choice
    style = pick([_twelve_leads, _twelve_leads, _twelve_leads, _wrapped])(pick)
    grid = pick(["lines", "lines", "one-path", "coarse", "bars", "text", None])
    gain = pick([5.0, 10.0, 10.0, 20.0])
    strokes = ["lead", "lead", "row", "page", "chunks", "loose-chunks", "segments", "turns", "backwards"]
    style = replace(
        style,
        rate=pick([250.0, 250.0, 300.0, 360.0, 500.0, 500.0, 1000.0]),
        resolution=pick([1.0, 2.5, 4.88, 5.0]),
        gain=gain,
        chest_gain=pick([None, None, None, gain / 2]) if gain > 5 and style.wraps == 1 else None,
        strokes=pick([*strokes, "thinned", "bezier"]),
        colour=pick([(0, 0, 0), (0, 0, 0.6), (0.8, 0.1, 0.1)]),
        grid=grid,
        pulse=pick(["left", "left", "right", "first", "last", "adrift", "joined", None if grid else "left"]),
        pulse_strokes=pick(["path", "sampled", "loose"]),
        language=pick(["en", "de", "fr"]),
        clutter=pick([False, True]),
        cover=pick([False, False, True]),
        scale=pick([1.0, 1.0, 0.999, 1.023, 0.94, 0.75]),
        turn=pick([0, 0, 90, 180, 270]),
        rotate=pick([False, True]),
        form=pick([False, True]),
        decimals=pick([3, 4]),
        row_spacing=pick([22.0, 25.0, 30.0]) * max(1, gain / 10),
    )
    if style.strokes in ("row", "page"):
        style = replace(style, undrawn=0, column_gap=0.0)
    if style.wraps > 1 and style.pulse in ("adrift", "last"):
        style = replace(style, pulse="first")
    return style


def _twelve_leads(pick):
    columns = pick([4, 4, 4, 2, 2, 1])
    rhythms = {4: [(), ("II",), ("II", "V1"), ("V1", "II", "V5")], 2: [(), ("II",)], 1: [()]}
    extra = pick([(), (), (), ("V3R", "V4R", "V7"), ("V7", "V8", "V9")]) if columns == 1 else ()
    undrawn = pick([0, 0, 6])
    speed = pick([12.5, 25.0, 25.0, 25.0, 50.0])
    return Style(
        leads=pick([LIMB, LIMB, CABRERA]) + CHEST + extra,
        columns=columns,
        rhythm=pick(rhythms[columns]),
        simultaneous=columns > 1 and pick([False, False, True]),
        rows_a_page=pick([3, 6, 20]) if columns == 1 else 20,
        speed=speed,
        seconds=5.0 if speed == 50 and columns == 1 else 10.0,
        undrawn=undrawn,
        column_gap=0.0 if undrawn else pick([0.0, 0.0, 2.0, 6.0]),
        labels=pick(["above", "below", "centred", "left" if columns == 1 else "above"]),
    )


def _wrapped(pick):
    leads = pick([("I",), ("II",), LIMB])
    return Style(
        leads=leads,
        columns=1,
        rhythm=(),
        wraps=pick([2, 3, 4]),
        seconds=pick([7.5, 8.0, 10.0]),
        rows_a_page=pick([6, 12]) if len(leads) > 1 else pick([2, 4]),
        labels=pick(["above", "below", "left"]),
    )
