"""The one XML parser: any encoding, declared rightly or not; no DTD, entities or network; limited depth."""

import codecs
import re
from dataclasses import dataclass

from lxml import etree

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.formats.common import fields

_MOST_TAGS = 2_000_000
"""Tags, attributes and entities. It bounds memory, and lies far above any resting ECG."""
_MOST_ATTRIBUTES = 256  # Of one element; lxml takes quadratic time over them.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_NOT_CODE_PAGES = ("utf", "ascii", "idna", "punycode", "unicode", "raw", "charmap")
# Windows programs declare the one and write the other.
_SUPERSETS = {
    "iso8859-1": "cp1252", "iso8859-9": "cp1254", "gb2312": "gb18030", "gbk": "gb18030",
    "shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950",
}  # fmt: skip
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.:-]{1,40})", re.IGNORECASE)
_DECLARATION = re.compile(r"\A<\?xml\s[^>]*>", re.IGNORECASE)
_ILLEGAL = re.compile(
    rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);|&#x0*(?:[0-8bcef]|1[\da-f]);",
    re.IGNORECASE,
)
_BARE_AMPERSAND = re.compile(rb"(<!\[CDATA\[.*?(?:]]>|\Z))|&(?![#\w.:-]{1,40};)", re.DOTALL)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_STRAY_BYTES = "The file is UTF-8 with bytes that are not; those were read as U+FFFD."
_GUESSED = "The file's encoding is not the declared one or UTF-8; its text was read as Windows-1252."


@dataclass(frozen=True)
class XmlNode:
    """An element, or the lack of one. Paths and names know neither namespaces nor letter case."""

    element: etree._Element | None

    def __bool__(self) -> bool:
        return self.element is not None

    @property
    def name(self) -> str:
        return "" if self.element is None else str(self.element.tag)

    def all(self, path: str) -> list["XmlNode"]:
        return (
            [] if self.element is None else [XmlNode(found) for found in self.element.iterfind(path.lower())]
        )

    def one(self, *paths: str) -> "XmlNode":
        """The first element at the first path that has any."""
        found = (self.element.find(path.lower()) for path in paths if self.element is not None)
        return XmlNode(next((element for element in found if element is not None), None))

    def text(self, path: str = ".") -> str | None:
        element = self.one(path).element
        return None if element is None else "".join(element.itertext()).strip() or None

    def number(self, path: str = ".") -> float | None:
        return fields.number(self.text(path))

    def get(self, attribute: str) -> str | None:
        return None if self.element is None else self.element.get(attribute.lower(), "").strip() or None


def parse(data: bytes) -> tuple[XmlNode, list[str]]:
    """The root, and notes for the user."""
    text, notes = _decode(data)
    source = _without_controls(_DECLARATION.sub("", text.lstrip("\ufeff \t\r\n")).rstrip("\0\x1a \t\r\n"))
    if b"<!ENTITY" in source:
        raise RefusedError("The XML declares entities, which the gateway does not expand.")
    if sum(map(source.count, (b"<", b'="', b"='", b"&"))) > _MOST_TAGS:
        raise RefusedError(f"The XML has more than {_MOST_TAGS:,} tags and attributes.")
    if b"&" in source:  # Exports write "ST & T wave abnormality" as it stands.
        source = _BARE_AMPERSAND.sub(lambda found: found[1] or b"&amp;", source)
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=True,  # A long recording's lead is one text of many megabytes.
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(source, parser)
    except etree.XMLSyntaxError as error:
        if "depth" not in error.msg:
            raise RefusedError(f"The XML is malformed or cut short at line {error.lineno}.") from None
        root = None
    if root is None or root.xpath("/*" * (limits.XML_DEPTH + 1)):
        raise RefusedError(f"The XML is nested deeper than {limits.XML_DEPTH} levels.")
    if any(entry.type_name.endswith("UNDECLARED_ENTITY") for entry in parser.error_log):
        raise RefusedError("The XML uses an entity that it does not declare.")
    _simplify_names(root)
    return XmlNode(root), notes


def _decode(data: bytes) -> tuple[str, list[str]]:
    for encoding in _WIDE_ENCODINGS:
        if data.startswith(tuple(char.encode(encoding) for char in "\ufeff< \t\r\n")):
            return data.decode(encoding, errors="replace").rstrip("\ufffd"), []
    data = data.removeprefix(codecs.BOM_UTF8)
    declared = _declared_code_page(data)
    if declared and declared.startswith("iso2022"):  # Seven bits, so it would pass for UTF-8.
        return data.decode(declared, errors="replace"), []
    try:
        return data.decode(), []
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
    strays = text.count("\ufffd")
    if not declared and len(_BEYOND_ASCII.findall(text)) >= 2 * strays:
        return text, [_STRAY_BYTES]
    return data.decode(declared or "cp1252", errors="replace"), [] if declared else [_GUESSED]


def _declared_code_page(data: bytes) -> str | None:
    found = _DECLARED.match(data)
    try:
        name = codecs.lookup(found[1].decode()).name if found else "utf-8"
        if name.startswith(_NOT_CODE_PAGES) or b"<?xml".decode(name) != "<?xml":
            return None
    except (LookupError, UnicodeError):
        return None
    return _SUPERSETS.get(name, name)


def _without_controls(text: str) -> bytes:
    """Carts let control characters into text, where XML forbids them. They become U+FFFD."""
    source = text.encode(errors="replace")
    if b"&#" in source or len(source.translate(None, _CONTROLS)) < len(source):
        return _ILLEGAL.sub("\ufffd".encode(), source)
    return source


def _simplify_names(root: etree._Element) -> None:
    try:
        for element in root.iter():
            element.tag = str(element.tag).rpartition("}")[2].lower()
            if len(element.attrib) > _MOST_ATTRIBUTES:
                raise RefusedError(f"The XML has an element with more than {_MOST_ATTRIBUTES} attributes.")
            for name, value in element.items():
                if not name.islower():
                    element.set(name.rpartition("}")[2].lower(), value)
    except ValueError:
        raise RefusedError("The XML has an element or attribute with an invalid name.") from None
