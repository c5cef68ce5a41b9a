"""The marks that a page puts on the paper. Places are in points from its bottom left corner."""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.verify.objects import Key

Rgb: TypeAlias = tuple[float, float, float]

WHITE: Rgb = (1.0, 1.0, 1.0)
LEAST_CONTRAST = 0.4
"""On the scale of `contrast`, from 0 to 1. A paler trace is hard to see; chosen by judgement."""


class BoundingBox(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, points: Floats) -> Self:
        return cls(*points.min(axis=0).tolist(), *points.max(axis=0).tolist())

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def grown(self, by: float) -> "BoundingBox":
        return BoundingBox(self.left - by, self.bottom - by, self.right + by, self.top + by)

    def shared_with(self, other: "BoundingBox") -> "BoundingBox":
        left, bottom = max(self.left, other.left), max(self.bottom, other.bottom)
        return BoundingBox(left, bottom, min(self.right, other.right), min(self.top, other.top))

    def meets(self, other: "BoundingBox") -> bool:
        across = self.left <= other.right and other.left <= self.right
        return across and self.bottom <= other.top and other.bottom <= self.top

    def holds(self, other: "BoundingBox") -> bool:
        across = self.left <= other.left and other.right <= self.right
        return across and self.bottom <= other.bottom and other.top <= self.top


class Kind(Enum):
    STROKE = auto()
    FILL = auto()
    TEXT = auto()
    PICTURE = auto()
    """An image, shading or pattern: anything may be in it."""


@dataclass(frozen=True)
class PaintedText:
    text: str
    x: float
    y: float
    end: float
    size: float
    upright: bool
    misleading: bool
    """Its font's Unicode map names other characters than it draws."""


@dataclass(frozen=True, eq=False)
class Paint:
    kind: Kind
    order: int
    paths: list[Floats]
    """Subpaths as rows of x and y; the control points of a curve count as points."""
    colour: Rgb
    """As it looks on white paper."""
    clip: BoundingBox
    layers: frozenset[Key]
    width: float = 0.0
    oddities: tuple[str, ...] = ()
    """How it differs from a plain line, in words that follow "is"."""
    veiled: bool = False
    """Masked, blended or clipped to a shape, so that nobody can tell how much of it shows."""
    lettering: PaintedText | None = None
    image: Any = None
    """The object of a picture that is an image."""

    @cached_property
    def box(self) -> BoundingBox:
        return BoundingBox.around(np.concatenate(self.paths)).grown(self.width / 2)


@dataclass
class PaintedPage:
    number: int
    box: BoundingBox
    paints: list[Paint] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def contrast(one: Rgb, other: Rgb) -> float:
    """0 to 1. Blue counts for less: yellow on white is hard to see, and so is blue on black."""
    red, green, blue = (abs(a - b) for a, b in zip(one, other, strict=True))
    return max(0.7 * red, green, 0.3 * blue)
