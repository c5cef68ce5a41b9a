"""The layer names that tie the page to the data, and the units behind them."""

import re
from dataclasses import dataclass
from typing import Self

from gateway.ecg.units import MM_PER_INCH

POINTS_PER_MM = 72 / MM_PER_INCH

_NUMBER = r"\d{1,9}(?:\.\d*)?|\.\d+"
_SCALE = re.compile(rf"LAYOUT_({_NUMBER}):({_NUMBER})", re.ASCII)
_TRACE = re.compile(
    rf"(.+?)(?:\((\d{{1,9}})\))?_(\d{{1,9}}):(\d{{1,9}}):(\d{{1,9}}):([-+]?(?:{_NUMBER}))", re.ASCII
)


@dataclass(frozen=True)
class LayoutScale:
    """The main layer, `LAYOUT_25:10`."""

    speed: float
    """mm/s."""
    gain: float
    """mm/mV."""

    @classmethod
    def parse(cls, name: str) -> Self | None:
        found = _SCALE.fullmatch(name.strip())
        return cls(float(found[1]), float(found[2])) if found and all(map(float, found.groups())) else None

    @property
    def points_per_second(self) -> float:
        return self.speed * POINTS_PER_MM

    @property
    def points_per_microvolt(self) -> float:
        return self.gain * POINTS_PER_MM / 1000

    def __str__(self) -> str:
        return f"LAYOUT_{self.speed:.12g}:{self.gain:.12g}"


@dataclass(frozen=True)
class TraceName:
    """A trace's layer, `MDC_ECG_LEAD_II(2)_0:1:2600:325`."""

    code: str
    number: int | None
    first: int
    step: int
    last: int
    offset: float
    """The height of the zero line, in points."""

    @classmethod
    def parse(cls, name: str) -> Self | None:
        found = _TRACE.fullmatch(name.strip())
        if not found:
            return None
        code, number, first, step, last, offset = found.groups()
        return cls(code, int(number) if number else None, int(first), int(step), int(last), float(offset))

    def __str__(self) -> str:
        number = "" if self.number is None else f"({self.number})"
        return f"{self.code}{number}_{self.first}:{self.step}:{self.last}:{self.offset:.12g}"
