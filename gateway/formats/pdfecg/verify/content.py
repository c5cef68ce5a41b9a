"""Runs a page's content streams and lists what they paint, in order.

A drawing library would hide just what matters here: transforms, layers, masks and font maps.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import pikepdf
from pikepdf import Name, Pdf, String

from gateway.ecg.errors import RefusedError
from gateway.ecg.trace import Floats
from gateway.formats.pdfecg.verify.font import Font
from gateway.formats.pdfecg.verify.objects import DEEPEST_NESTING, Key, entry, members, number, stream_bytes
from gateway.formats.pdfecg.verify.paint import BoundingBox, Kind, Paint, PaintedPage, PaintedText
from gateway.formats.pdfecg.verify.state import (
    IDENTITY,
    PaintColour,
    State,
    corners,
    is_plain_space,
    multiply,
    transform,
)

_CONTENT_BYTES = 40 * 2**20
_MOST_OPERATORS = 2_000_000
_MOST_TOKENS = 3 * _MOST_OPERATORS
_MOST_FONTS = 500
_MOST_PAINTS = 100_000  # On one page.
_FORM_COST = 256  # Bytes, so that empty forms cannot be called without end.
_STROKING, _FILLING, _CLOSING = (
    {"S", "s", "B", "B*", "b", "b*"},
    {"f", "F", "f*", "B", "B*", "b", "b*"},
    {"s", "b", "b*"},
)
_INVISIBLE_TEXT, _STROKED_TEXT, _CLIPPING_TEXT = (3, 7), (1, 5), (4, 5, 6, 7)
_LETTER_HEIGHT = 0.7  # Of the font size.
_TOKEN_KINDS = bytes(
    ord(" " if byte in b"\0\t\n\f\r " else "/" if byte in b"/()<>[]{}" else "x") for byte in range(256)
)


def paint_pages(pdf: Pdf) -> list[PaintedPage]:
    budget = _Budget()
    return [_Painter(page, count, budget).run() for count, page in enumerate(pdf.pages, 1)]


def _count_tokens(content: bytes) -> int:
    """Near enough. Each costs the parser some hundred bytes."""
    kinds = content.translate(_TOKEN_KINDS)
    return kinds.count(b" x") + kinds.count(b"/")


class _Budget:
    """What the pages share: their fonts, and one limit on the content."""

    def __init__(self) -> None:
        self._left = _CONTENT_BYTES
        self._operators = self._tokens = 0
        self._scratch = Pdf.new()
        self._fonts: dict[object, Font] = {}

    def instructions(self, streams: Sequence[Any]) -> list[Any]:
        parts = []
        for stream in streams:
            parts.append(stream_bytes(stream))
            self._spend(len(parts[-1]) + _FORM_COST)
        content = b"\n".join(parts)
        letters = (np.frombuffer(content, np.uint8) | 0x20) - ord("a") < 26
        self._operators += int(np.count_nonzero(letters[1:] > letters[:-1]))  # Words, which is near enough.
        if self._operators > _MOST_OPERATORS:
            raise RefusedError(
                f"The PDF-ECG's pages have more than the limit of {_MOST_OPERATORS:,} operators."
            )
        self._tokens += _count_tokens(content)
        if self._tokens > _MOST_TOKENS:
            raise RefusedError(f"The PDF-ECG's pages have more than the limit of {_MOST_TOKENS:,} operands.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pikepdf.parse_content_stream(self._scratch.make_stream(content))

    def font(self, source: Any) -> Font:
        key = source.objgen if source.is_indirect else source.unparse()
        if key not in self._fonts:
            self._spend(_CONTENT_BYTES // _MOST_FONTS)
            self._fonts[key] = Font(source)
        return self._fonts[key]

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise RefusedError(
                f"The PDF-ECG's pages hold more than the limit of {_CONTENT_BYTES // 2**20} MB."
            )


class _Painter:
    def __init__(self, page: pikepdf.Page, count: int, budget: _Budget) -> None:
        media, crop = (
            BoundingBox.around(transform([float(v) for v in members(box)], IDENTITY))
            for box in (page.mediabox, page.cropbox)
        )
        self._source, self._budget = page.obj, budget
        self._page = PaintedPage(count, media.shared_with(crop))
        self._resources = page.obj.get("/Resources")
        self._state = State(self._page.box)
        self._saved: list[State] = []
        self._layers: list[frozenset[Key]] = [frozenset()]
        self._path: list[list[float]] = []
        self._shape: set[str] = set()
        self._clipping = False
        self._text_matrix = self._line_matrix = IDENTITY
        self._depth = 0

    def run(self) -> PaintedPage:
        if number(self._source.get("/Rotate"), 0) % 360 or number(self._source.get("/UserUnit"), 1) != 1:
            self._page.faults.append(f"Page {self._page.number} is rotated or scaled.")
        self._execute(members(self._source.get("/Contents")))
        return self._page

    def _execute(self, streams: Sequence[Any]) -> None:
        for instruction in self._budget.instructions(streams):
            operator = str(instruction.operator)
            if operator == "l" and self._path:  # Nearly all of a report.
                x, y = instruction.operands
                self._path[-1] += float(x), float(y)
            elif handler := _HANDLERS.get(operator):
                handler(self, operator, list(instruction.operands))

    def _add(self, kind: Kind, paths: list[Floats], ink: PaintColour, **more: Any) -> None:
        state, paints = self._state, self._page.paints
        if len(paints) >= _MOST_PAINTS:
            raise RefusedError(f"A page of the PDF-ECG has more than the limit of {_MOST_PAINTS} marks.")
        veiled = state.veiled or state.blended or state.masked or not ink.plain
        kind = Kind.PICTURE if kind is Kind.FILL and not ink.plain else kind
        paints.append(
            Paint(kind, len(paints), paths, ink.on_white, state.clip, self._layers[-1], veiled=veiled, **more)
        )

    def graphics_state(self, operator: str, operands: list[Any]) -> None:
        state = self._state
        if operator == "q":
            self._saved.append(copy(state))
        elif operator == "Q":
            self._state = self._saved.pop()
        elif operator == "cm":
            state.matrix = multiply([float(value) for value in operands], state.matrix)
        elif operator == "w":
            (state.line_width,) = map(float, operands)
        elif operator == "d":
            state.dashed = bool(members(operands[0]))
        else:
            state.apply(entry(self._resources, "/ExtGState", str(operands[0])))

    def colour(self, operator: str, operands: list[Any]) -> None:
        side = "stroke" if operator.isupper() else "fill"
        ink: PaintColour = getattr(self._state, side)
        if operator.lower() == "cs":
            space = entry(self._resources, "/ColorSpace", str(operands[0]))
            ink = PaintColour(
                opacity=ink.opacity, plain=is_plain_space(operands[0] if space is None else space)
            )
        else:
            components = tuple(number(value, 0) for value in operands)
            expected = {"g": 1, "rg": 3, "k": 4}.get(operator.lower())
            ink = PaintColour(
                components, ink.opacity, ink.plain if expected is None else len(components) == expected
            )
        setattr(self._state, side, ink)

    def build_path(self, operator: str, operands: list[Any]) -> None:
        numbers = [float(value) for value in operands]
        if operator == "m":
            self._path.append(numbers)
        elif operator == "re":
            x, y, width, height = numbers
            self._path.append(corners(x, y, x + width, y + height))
        elif operator in ("W", "W*"):
            self._clipping = True
        elif self._path:
            self._path[-1] += self._path[-1][:2] if operator == "h" else numbers
            self._shape.add("closed" if operator == "h" else "curved")

    def paint_path(self, operator: str, operands: list[Any]) -> None:
        if operator in _CLOSING:
            self.build_path("h", [])
        state = self._state
        paths = [transform(path, state.matrix) for path in self._path if len(path) > 2]
        if paths and operator in _FILLING:
            self._add(Kind.FILL, paths, state.fill)
        if paths and operator in _STROKING:
            marks = {"dashed": state.dashed, "transformed": not np.allclose(state.matrix, IDENTITY, 0, 1e-9)}
            oddities = (*sorted(self._shape), *(word for word, so in marks.items() if so))
            self._add(Kind.STROKE, paths, state.stroke, width=self._pen_width(), oddities=oddities)
        if self._clipping:
            self._clip(paths)
        self._path, self._shape, self._clipping = [], set(), False

    def _pen_width(self) -> float:
        a, b, c, d = self._state.matrix[:4]
        return abs(self._state.line_width) * max(math.hypot(a, b), math.hypot(c, d))

    def _clip(self, paths: list[Floats]) -> None:
        if len(paths) != 1:
            self._state.veiled = True
            return
        box, ring = BoundingBox.around(paths[0]), np.vstack([paths[0], paths[0][:1]])
        area = abs(np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])) / 2
        self._state.clip = self._state.clip.shared_with(box)
        self._state.veiled |= len(ring) > 7 or not math.isclose(area, box.width * box.height, rel_tol=1e-6)

    def marked_content(self, operator: str, operands: list[Any]) -> None:
        if operator == "EMC":
            del self._layers[max(len(self._layers) - 1, 1) :]
        elif operator == "BDC" and operands[0] == Name.OC:
            self._enter(entry(self._resources, "/Properties", str(operands[1])))
        else:
            self._enter(None)

    def _enter(self, group: Any) -> None:
        groups = members(group)
        if entry(group, "/Type") == Name.OCMD:
            groups = members(group.get("/OCGs"))
            if "/VE" in group or group.get("/P") in (Name.AllOff, Name.AnyOff):
                self._page.faults.append(f"Part of page {self._page.number} shows only when a layer is off.")
        self._layers.append(self._layers[-1] | {each.objgen for each in groups})

    def external(self, operator: str, operands: list[Any]) -> None:
        source = entry(self._resources, "/XObject", str(operands[0])) if operator == "Do" else None
        if entry(source, "/Subtype") == Name.Form:
            self._form(source)
        elif operator == "sh":
            self._add(Kind.PICTURE, [transform(corners(*self._state.clip), IDENTITY)], PaintColour())
        else:
            outline = transform(corners(0, 0, 1, 1), self._state.matrix)
            oddities = ("transparent",) if self._state.fill.opacity < 1 else ()
            self._add(Kind.PICTURE, [outline], PaintColour(), image=source, oddities=oddities)

    def _form(self, form: Any) -> None:
        if self._depth >= DEEPEST_NESTING:
            raise RefusedError("The PDF-ECG's drawings are nested too deeply.")
        inner = copy(self)
        state = inner._state = copy(self._state)
        inner._saved, inner._layers, inner._path, inner._depth = [], self._layers[-1:], [], self._depth + 1
        inner._resources = form.get("/Resources", self._resources)
        inner._enter(form.get("/OC"))
        del inner._layers[0]
        state.matrix = multiply(
            [float(value) for value in members(form.get("/Matrix"))] or IDENTITY, state.matrix
        )
        if "/Group" in form:  # The state around a group applies to it as a whole, whatever it sets inside.
            state.veiled |= state.blended or state.masked or state.fill.opacity < 1
        inner._clip([transform(corners(*map(float, members(form.get("/BBox")))), state.matrix)])
        inner._execute([form])

    def text_state(self, operator: str, operands: list[Any]) -> None:
        state = self._state
        if operator == "Tf":
            source = entry(self._resources, "/Font", str(operands[0]))
            state.font, state.font_size = (
                None if source is None else self._budget.font(source),
                float(operands[1]),
            )
        else:
            state.text = state.text | {operator: float(operands[0])}

    def move_text(self, operator: str, operands: list[Any]) -> None:
        numbers = tuple(float(value) for value in operands)
        if operator == "TD":
            self.text_state("TL", [-numbers[1]])
        if operator in ("BT", "Tm"):
            self._line_matrix = numbers or IDENTITY
        else:
            step = numbers or (0, -self._state.text["TL"])
            self._line_matrix = multiply((1, 0, 0, 1, *step), self._line_matrix)
        self._text_matrix = self._line_matrix

    def show_text(self, operator: str, operands: list[Any]) -> None:
        if operator == '"':
            self.text_state("Tw", operands[:1])
            self.text_state("Tc", operands[1:2])
        if operator in ("'", '"'):
            self.move_text("T*", [])
        state = self._state
        for item in members(operands[-1]):
            advance = (
                self._letter(bytes(item))
                if isinstance(item, String)
                else -float(item) / 1000 * state.font_size
            )
            self._text_matrix = multiply((1, 0, 0, 1, advance * state.text["Tz"] / 100, 0), self._text_matrix)
        state.veiled |= state.text["Tr"] in _CLIPPING_TEXT

    def _letter(self, string: bytes) -> float:
        """Adds one string, and gives its advance."""
        state, font = self._state, self._state.font
        if font is None:
            raise ValueError("text without a font")
        if not string:
            return 0.0
        codes, size, settings = font.codes(string), state.font_size, state.text
        natural = size * sum(map(font.width, codes))
        advance = (
            natural
            + settings["Tc"] * len(codes)
            + settings["Tw"] * (len(codes) == len(string)) * codes.count(32)
        )
        matrix = multiply(
            (settings["Tz"] / 100, 0, 0, 1, 0, settings["Ts"]), multiply(self._text_matrix, state.matrix)
        )
        outline = transform(corners(0, 0, advance, _LETTER_HEIGHT * size), matrix)
        a, b, c, d = (value * size for value in matrix[:4])
        squeezed = advance * natural < 0.7 * natural**2
        lettering = PaintedText(
            text="".join(map(font.text, codes)),
            x=outline[0, 0], y=outline[0, 1], end=outline[1, 0],
            size=0.0 if squeezed or a * d <= b * c else min(2 * math.hypot(a, b), math.hypot(c, d)),
            upright=a > 0 and abs(b) < 0.01 * a,
            misleading=any(map(font.lies_about, codes)),
        )  # fmt: skip
        if settings["Tr"] not in _INVISIBLE_TEXT:
            ink = state.stroke if settings["Tr"] in _STROKED_TEXT else state.fill
            width = self._pen_width() if settings["Tr"] % 4 else 0.0
            self._add(Kind.TEXT, [outline], ink, lettering=lettering, width=width)
        return advance


_Handler = Callable[[_Painter, str, list[Any]], None]
_OPERATORS: tuple[tuple[_Handler, Sequence[str]], ...] = (
    (_Painter.graphics_state, ("q", "Q", "cm", "w", "d", "gs")),
    (_Painter.colour, ("g", "G", "rg", "RG", "k", "K", "cs", "CS", "sc", "SC", "scn", "SCN")),
    (_Painter.build_path, ("m", "c", "v", "y", "h", "re", "W", "W*")),
    (_Painter.paint_path, ("n", *_STROKING, *_FILLING)),
    (_Painter.marked_content, ("BMC", "BDC", "EMC")),
    (_Painter.external, ("Do", "sh", "INLINE IMAGE")),
    (_Painter.text_state, ("Tf", "Tc", "Tw", "Tz", "TL", "Ts", "Tr")),
    (_Painter.move_text, ("BT", "Tm", "Td", "TD", "T*")),
    (_Painter.show_text, ("Tj", "TJ", "'", '"')),
)
_HANDLERS = {operator: handler for handler, operators in _OPERATORS for operator in operators}
