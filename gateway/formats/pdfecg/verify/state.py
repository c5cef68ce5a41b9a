"""The graphics state of a content stream, as far as it decides what can be seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from pikepdf import Name

from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.verify.font import Font
from gateway.formats.pdfecg.verify.objects import entry, members, number
from gateway.formats.pdfecg.verify.paint import BoundingBox, Rgb

Matrix: TypeAlias = tuple[float, ...]

IDENTITY: Matrix = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
_PLAIN_SPACES = {"/DeviceGray", "/DeviceRGB", "/DeviceCMYK", "/CalGray", "/CalRGB", "/ICCBased"}
_PLAIN_BLENDS = {"/Normal", "/Compatible", "/Multiply", "/Darken"}
_TRANSFERS = ("/TR", "/TR2")


@dataclass(frozen=True)
class PaintColour:
    components: tuple[float, ...] = (0.0,)
    opacity: float = 1.0
    plain: bool = True
    """False for patterns, spot colours and palettes, whose numbers do not tell their look."""

    @property
    def on_white(self) -> Rgb:
        values = [min(max(value, 0.0), 1.0) for value in self.components]
        if len(values) == 4:
            values = [1 - min(value + values[3], 1.0) for value in values[:3]]
        red, green, blue = (1 - self.opacity * (1 - value) for value in (values * 3 or [0.0] * 3)[:3])
        return red, green, blue


@dataclass
class State:
    clip: BoundingBox
    matrix: Matrix = IDENTITY
    stroke: PaintColour = field(default_factory=PaintColour)
    fill: PaintColour = field(default_factory=PaintColour)
    line_width: float = 1.0
    dashed: bool = False
    blended: bool = False
    masked: bool = False
    veiled: bool = False
    """For good: by a clip that is no rectangle, or by the group around it."""
    font: Font | None = None
    font_size: float = 0.0
    text: dict[str, float] = field(
        default_factory=lambda: {"Tc": 0, "Tw": 0, "Tz": 100, "TL": 0, "Ts": 0, "Tr": 0}
    )

    def apply(self, parameters: Any) -> None:
        """Takes on an ExtGState dictionary."""
        self.stroke = PaintColour(
            self.stroke.components, _share(parameters, "/CA", self.stroke), self.stroke.plain
        )
        self.fill = PaintColour(self.fill.components, _share(parameters, "/ca", self.fill), self.fill.plain)
        self.line_width = number(entry(parameters, "/LW"), self.line_width)
        if dash := members(entry(parameters, "/D")):
            self.dashed = bool(members(dash[0]))
        if modes := members(entry(parameters, "/BM")):
            self.blended = str(modes[0]) not in _PLAIN_BLENDS
        if (mask := entry(parameters, "/SMask")) is not None:
            self.masked = mask != Name("/None")
        self.veiled |= entry(parameters, "/Font") is not None
        self.veiled |= any(
            entry(parameters, key) not in (None, Name.Identity, Name.Default) for key in _TRANSFERS
        )


def is_plain_space(space: Any) -> bool:
    return str(next(iter(members(space)), None)) in _PLAIN_SPACES


def multiply(first: Sequence[float], then: Sequence[float]) -> Matrix:
    a, b, c, d, e, f = first
    p, q, r, s, t, u = then
    return (a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s, e * p + f * r + t, e * q + f * s + u)


def transform(coordinates: Sequence[float], matrix: Matrix) -> Floats:
    """x, y, x, y and so on, as rows on the page."""
    points = np.array(coordinates, dtype=np.float64).reshape(-1, 2)
    return points if matrix == IDENTITY else points @ np.reshape(matrix[:4], (2, 2)) + matrix[4:]


def corners(left: float, bottom: float, right: float, top: float) -> list[float]:
    return [left, bottom, right, bottom, right, top, left, top, left, bottom]


def _share(parameters: Any, key: str, ink: PaintColour) -> float:
    return min(max(number(entry(parameters, key), ink.opacity), 0.0), 1.0)
