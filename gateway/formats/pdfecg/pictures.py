"""Pictures of a source's text, as pixels for the page, and the list that ties them to the aECG."""

import hashlib
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from gateway.ecg.errors import WriteError
from gateway.ecg.record import TextPicture

PIXEL_FORMATS = {"1": ("/DeviceGray", 1), "L": ("/DeviceGray", 8), "RGB": ("/DeviceRGB", 8)}
"""Colour space and bits a component, by Pillow's mode."""
FRAME_GAP = 1.0  # mm from a picture to the frame that sets it off from the report's own text.

_LISTED = re.compile(rb"<!-- Text picture: (\d{1,3}\.\d\d) x (\d{1,3}\.\d\d) mm, SHA-256 ([0-9a-f]{64}) -->")
_SMALLEST = 0.1  # mm.


class ListedPicture(NamedTuple):
    width: float
    height: float
    digest: str


@dataclass(frozen=True)
class Picture:
    pixels: bytes
    mode: str
    columns: int
    rows: int
    width: float
    """Millimetres on the page."""
    height: float

    @property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.mode} {self.columns} {self.rows}\n".encode() + self.pixels).hexdigest()

    @property
    def is_whole(self) -> bool:
        bits = PIXEL_FORMATS[self.mode][1] * Image.getmodebands(self.mode)
        return min(self.columns, self.rows) > 0 and len(self.pixels) == self.rows * math.ceil(
            self.columns * bits / 8
        )

    def as_text_picture(self) -> TextPicture:
        png = io.BytesIO()
        Image.frombytes(self.mode, (self.columns, self.rows), self.pixels).save(png, "PNG")
        return TextPicture(png.getvalue(), self.width, self.height)


def page_pictures(source: TextPicture, widest: float, highest: float) -> Iterator[Picture]:
    """At its size on paper, or narrower to fit. One that is too high is cut, which keeps it legible."""
    if not all(0 < side < math.inf for side in (source.width, source.height)):
        raise WriteError("a picture of the source's text has no size")
    image = _opened(source.png)
    shrink = min(widest / source.width, 1)
    row_height = min(source.height * shrink / image.height, highest)
    top, most = 0, int(highest / row_height)
    while top < image.height:
        bottom = image.height if image.height - top <= most else _blankest_row(image, top, most)
        part = image.crop((0, top, image.width, bottom))
        width, height = (
            max(round(mm, 2), _SMALLEST) for mm in (source.width * shrink, part.height * row_height)
        )
        yield Picture(part.tobytes(), part.mode, part.width, part.height, width, height)
        top = bottom


def listing(pictures: Sequence[Picture]) -> bytes:
    """XML comments for the end of the aECG, which has no element for a picture."""
    return "".join(
        f"<!-- Text picture: {each.width:.2f} x {each.height:.2f} mm, SHA-256 {each.digest} -->\n"
        for each in pictures
    ).encode()


def read_listing(aecg: bytes) -> list[ListedPicture]:
    return [
        ListedPicture(float(width), float(height), digest.decode())
        for width, height, digest in _LISTED.findall(aecg)
    ]


def _opened(png: bytes) -> Image.Image:
    try:
        image: Image.Image = Image.open(io.BytesIO(png), formats=["PNG"])
        image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise WriteError("a picture of the source's text is not a readable PNG") from None
    if image.mode.startswith("I"):  # 16 bits, which Pillow would clip to white.
        return Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    if image.mode in PIXEL_FORMATS:
        return image
    colour = image.convert("RGB")
    return colour if np.ptp(np.asarray(colour), axis=2).any() else colour.convert("L")


def _blankest_row(image: Image.Image, top: int, most: int) -> int:
    """In the last quarter of the rows that fit: between two lines of text, if there is such a place."""
    first = top + max(most * 3 // 4, 1)
    brightness = np.asarray(image.crop((0, first, image.width, top + most + 1)).convert("L")).mean(axis=1)
    return top + most - int(brightness[::-1].argmax())
