"""Builds HL7 version 3 elements."""

from datetime import datetime

from lxml import etree

from gateway.formats.aecg.codes import LEAD_PREFIX, NAMESPACE, lead_code
from gateway.formats.common import fields, mdc
from gateway.formats.common.stamp import OWN_CODES, PRODUCT

Element = etree._Element
XSI = "http://www.w3.org/2001/XMLSchema-instance"
_FRANK_LEADS = ("X", "Y", "Z")
"""FDA's reader accepts their MDC codes, but has no names for them and raises when it looks one up."""


def add(parent: Element, path: str, text: str | None = None, /, **attributes: str | None) -> Element:
    """Appends a chain of new elements and gives the last. `type` stands for xsi:type."""
    for name in path.split("/"):
        parent = etree.SubElement(parent, f"{{{NAMESPACE}}}{name}")
    for name, value in attributes.items():
        if value:
            parent.set(f"{{{XSI}}}type" if name == "type" else name, fields.printable(value))
    if text:
        parent.text = fields.printable(text)
    return parent


def add_text(parent: Element, path: str, text: str | None) -> None:
    if text:
        add(parent, path, text)


def add_mdc(parent: Element, code: str, display_name: str | None = None) -> None:
    add(parent, "code", code=code, codeSystem=mdc.OID, codeSystemName=mdc.SCHEME, displayName=display_name)


def add_own_code(parent: Element, code: str, display_name: str | None = None) -> Element:
    return add(
        parent, "code", code=code, codeSystem=OWN_CODES, codeSystemName=PRODUCT, displayName=display_name
    )


def add_lead_code(parent: Element, lead: str, number: int = 1) -> None:
    """Where FDA's reader cannot take the MDC code, it becomes the translation of one of our own."""
    code = lead_code(lead)
    if number == 1 and lead not in _FRANK_LEADS:
        add_mdc(parent, code, lead)
        return
    suffix = f"_TRACE_{number}" if number > 1 else ""
    own = add_own_code(parent, f"LEAD_{code.removeprefix(LEAD_PREFIX)}{suffix}", lead)
    add(own, "translation", code=code, codeSystem=mdc.OID, codeSystemName=mdc.SCHEME)


def add_quantity(parent: Element, name: str, value: float, unit: str | None, type: str | None = None) -> None:
    add(parent, name, type=type, value=repr(float(value)).removesuffix(".0"), unit=token(unit))


def time_value(time: datetime) -> str:
    """A fraction has three digits or six: FDA's reader takes the three characters after the point."""
    fraction = f".{time.microsecond:06}".removesuffix("000") if time.microsecond else ""
    return f"{time:%Y%m%d%H%M%S}{fraction}{f'{time:%z}'[:5]}"


def token(code: str | None) -> str | None:
    """Codes and units have no white space."""
    return "_".join(fields.printable(code or "").split()) or None
