"""The file's catalogue: the attached aECG, the layers, and anything that acts when it is opened."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pikepdf import Array, Dictionary, Name, Pdf, Stream, String

from gateway.ecg.errors import RefusedError
from gateway.formats.common import sniff
from gateway.formats.pdfecg.layers import LayoutScale, TraceName
from gateway.formats.pdfecg.verify.finding import quoted
from gateway.formats.pdfecg.verify.objects import DEEPEST_NESTING, Key, entry, members, stream_bytes, values

_MOST_ATTACHMENTS = 16
_MOST_TREE_NODES = 100_000
_MD5_BYTES = 16
_NEVER_THE_RECORD = (Name.Source, Name.Supplement)
_is_aecg = sniff.has_xml_root("AnnotatedECG")


@dataclass(frozen=True)
class Embedded:
    data: bytes
    is_alternative: bool
    """It is an associated file with the relationship that the format asks for."""
    ambiguous: bool
    """The file offers a second, different aECG as its record."""
    altered: bool
    """It does not have the checksum that was stored with it."""


@dataclass
class Layers:
    names: dict[Key, str] = field(default_factory=dict)
    scales: set[LayoutScale] = field(default_factory=set)
    traces: dict[Key, TraceName] = field(default_factory=dict)
    sets: list[Key] = field(default_factory=list)
    """The layers beside the main one, in the order of the layer panel."""
    parents: dict[Key, Key] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def embedded_aecg(pdf: Pdf) -> Embedded | None:
    """Viewers offer the name tree's files and archives take /AF's, so both are searched."""
    associated = [
        spec for owner in (pdf.Root, *(page.obj for page in pdf.pages)) for spec in members(owner.get("/AF"))
    ]
    tree = _walk(entry(pdf.Root, "/Names", "/EmbeddedFiles"), "/Kids")
    listed = [spec for node in tree for spec in members(node.get("/Names"))[1::2]]
    streams: dict[Key, tuple[Stream, bool]] = {}
    for spec in associated + listed:
        relationship = entry(spec, "/AFRelationship")
        for stream in values(entry(spec, "/EF")) if relationship not in _NEVER_THE_RECORD else ():
            if isinstance(stream, Stream):
                streams.setdefault(stream.objgen, (stream, relationship == Name.Alternative))
    found: dict[bytes, tuple[Stream, bool]] = {}
    for stream, is_alternative in list(streams.values())[:_MOST_ATTACHMENTS]:
        if len(found) < 2 and _is_aecg(data := _attachment(stream, is_alternative)):
            found.setdefault(data, (stream, is_alternative))
    if not found:
        return None
    data, (stream, is_alternative) = max(found.items(), key=lambda item: item[1][1])
    ambiguous = len(found) > 1 or len(streams) > _MOST_ATTACHMENTS
    return Embedded(data, is_alternative, ambiguous, _is_altered(stream, data))


def read_layers(pdf: Pdf) -> Layers:
    layers = Layers()
    groups = [
        each for each in members(entry(pdf.Root, "/OCProperties", "/OCGs")) if isinstance(each, Dictionary)
    ]
    default = entry(pdf.Root, "/OCProperties", "/D")
    on, off = (
        {getattr(each, "objgen", None) for each in members(entry(default, key))} for key in ("/ON", "/OFF")
    )
    for group in groups:
        key, name = group.objgen, str(group.get("/Name", ""))
        layers.names[key] = name
        if scale := LayoutScale.parse(name):
            layers.scales.add(scale)
        elif trace := TraceName.parse(name):
            layers.traces[key] = trace
        if key in off or (entry(default, "/BaseState") == Name.OFF and key not in on):
            layers.faults.append(f"The layer {quoted(name)} is switched off.")
        elif _hides_itself(group):
            layers.faults.append(f"The layer {quoted(name)} is hidden on screen or in print.")
    ordered = _read_order(entry(default, "/Order"), layers)
    layers.faults += [
        f"The layer {quoted(name)} is hidden from the list of layers."
        for key, name in layers.names.items()
        if key not in ordered
    ]
    others = (key for key in ordered if key in layers.names and key not in layers.traces)
    layers.sets = [key for key in others if not LayoutScale.parse(layers.names[key])]
    return layers


def active_content(pdf: Pdf) -> Iterator[str]:
    """What could change the page after it has been checked. PDF/A allows none of it."""
    root, opening = pdf.Root, entry(pdf.Root, "/OpenAction")
    owners = [root, *(page.obj for page in pdf.pages)]
    owners += [note for page in pdf.pages for note in members(page.obj.get("/Annots"))]
    if (
        entry(root, "/Names", "/JavaScript") is not None
        or entry(opening, "/S") not in (None, Name.GoTo)
        or entry(opening, "/Next") is not None
        or any(entry(owner, "/AA") is not None for owner in owners)
        or any(entry(owner, "/A", "/S") in (Name.JavaScript, Name.SetOCGState) for owner in owners)
    ):
        yield "The file has scripts or actions that can change what it shows."
    if entry(root, "/AcroForm", "/XFA") is not None or entry(root, "/Collection") is not None:
        yield "The file has a form or portfolio that viewers show in place of its pages."


def _attachment(stream: Stream, is_alternative: bool) -> bytes:
    try:
        return stream_bytes(stream)
    except RefusedError:
        if is_alternative:
            raise
        return b""  # Any PDF may carry files that are none of our concern.


def _is_altered(stream: Stream, data: bytes) -> bool:
    """The only sign of an edit to samples that the page does not show. Some writers sum the packed bytes."""
    stated = entry(stream, "/Params", "/CheckSum")
    if not isinstance(stated, String) or len(bytes(stated)) != _MD5_BYTES:
        return False
    forms = (data, stream.read_raw_bytes())
    return all(hashlib.md5(form, usedforsecurity=False).digest() != bytes(stated) for form in forms)


def _hides_itself(group: Dictionary) -> bool:
    states = (entry(group, "/Usage", f"/{use}", f"/{use}State") for use in ("View", "Print", "Export"))
    conditions = (entry(group, "/Usage", key) for key in ("/Zoom", "/Language", "/User"))
    return any(state == Name.OFF for state in states) or any(each is not None for each in conditions)


def _read_order(order: Any, layers: Layers) -> dict[Key, None]:
    """An array that follows a layer holds its children. Fills in `layers.parents`."""
    ordered: dict[Key, None] = {}
    nodes = iter(range(_MOST_TREE_NODES))

    def visit(array: Any, parent: Key | None, depth: int) -> None:
        previous = parent
        for item, _ in zip(members(array), nodes, strict=False):
            if isinstance(item, Array) and depth < DEEPEST_NESTING:
                visit(item, previous, depth + 1)
            elif isinstance(item, Dictionary):
                ordered[item.objgen] = None
                if previous is not None and item.objgen in layers.traces:
                    layers.parents[item.objgen] = previous
                elif item.objgen not in layers.traces:
                    previous = item.objgen

    visit(order, None, 0)
    return ordered


def _walk(root: Any, key: str) -> Iterator[Dictionary]:
    waiting = [root]
    for _ in range(_MOST_TREE_NODES):
        if not waiting:
            return
        if isinstance(node := waiting.pop(), Dictionary):
            yield node
            waiting += members(node.get(key))[: _MOST_TREE_NODES - len(waiting)]
