"""What a source flags in words: an emergency, unusual electrodes, or a patient whom it doubts itself.

These patterns only name a line that is kept anyway. They never decide what is kept.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from gateway.ecg.record import Ecg

PRINTED_MISMATCH = "The source itself warns that its patient ID and name do not match."

_INFARCT = r"stemi|acute (?:\w+ ){0,2}(?:mi|infarct\w*)|st elevation mi|akuter? (?:mi|\w*infarkt)|idm aigu"
_INFARCT += r"|infarctus aigu|iam|infarto (?:agudo|acuto)|急性\w{0,6}梗[死塞]"
_CRITICAL = re.compile(
    r"\bcritical (?:test |ecg )?(?:result|value|finding|alert)|\bkritische[rs]? (?:\w*ergebnis|wert|befund)"
    r"|r[ée]sultat (?:\w+ )*critique|(?:resultado|risultato|valore?) (?:\w+ )*cr[ií]tico|危急值"
    r"|^\W*(?:acute (?:mi|stemi)\b|stemi\b)|^\W*(?:priority\W+)?(?:stat|cito|urgent)\W*$"
)
_SHOUTED = re.compile(
    rf"(?:[*>!] ?){{2}}.*?(?<![a-z])(?:{_INFARCT}|acute|critical|stat|alert|extreme \w+cardia)(?![a-z])"
)
_DENIED = re.compile(
    r"\b(?:no|not|non|without|kein\w*|nicht|pas|sin|resolved|previous|prior|compared|history of|ruled out)\b"
)
_DISMISSED = re.compile(r"\W*(?:is |was |has been )?(?:ruled out|excluded|resolved|no longer|not\b|no\W*$)")
_CLAUSE_END = re.compile(r"[,.;] (?!.*[*>]{2}\W*$)")
"""A line between stars is one clause."""

_PLACEMENT = re.compile(
    r"\d+ lead; (?!standard)(?P<philips>.+) placement"
    r"|(?:electrode|lead) (?:placement|positions?) ?: (?!standard|normal|unknown|unspecified)(?P<labelled>.+)"
    r"|(?P<named>(?:(?:right[- ]sided|right (?:chest|precordial)|posterior|torso)(?: chest| precordial)?"
    r" (?:leads?|ecg|ekg|electrodes)|(?:modified )?mason[- ]likar(?: leads?| electrodes?)?"
    r"|rechts(?:präkordiale|thorakale|ventrikuläre) ableitungen|d[ée]rivations (?:droites|post[ée]rieures)"
    r"|derivaciones (?:derechas|posteriores)|derivazioni (?:destre|posteriori)|右胸导联|后壁导联)"
    r"(?: placement| positions?| used| recorded)?(?:[ ,:()-]+(?:v\dr?|to|and))*\)?)",
    re.IGNORECASE,
)

_WHO = r"\b(?:p?id|mrn|name|patient\w*|demographics?|dob|nom|nombre|nome|pa[cz]iente)\b"
_DIFFERS = (
    r"mis-?match|(?:do|does|did)(?: not|n't) match|conflict|discrepan|stimm\w+ nicht|nicht übereinstimm"
    r"|ne correspond|no coincid|non corrispond|non coincid"
)
_MISMATCH = re.compile(
    rf"{_WHO}\W+(?:\w+\W+){{0,2}}(?:{_DIFFERS})|(?:{_DIFFERS})\w*\W+(?:\w+\W+){{0,2}}{_WHO}"
    r"|\bwrong patient\b|(?:姓名|患者|id)\w{0,6}不(?:匹配|一致|符)"
)
_PROSTHESIS = "prosthesis"
"""Patient-prosthesis mismatch is a diagnosis."""


def with_flags(ecg: Ecg, statements: Sequence[str], other_text: Sequence[str] = ()) -> Ecg:
    """The record with what these lines of its source flag."""
    lines = [*statements, *other_text]
    placement = ecg.acquisition.electrode_placement or next(filter(None, map(placement_in, lines)), None)
    conflicts = ecg.identity.conflicts
    if PRINTED_MISMATCH not in conflicts and any(map(warns_of_mismatch, lines)):
        conflicts += (PRINTED_MISMATCH,)
    return replace(
        ecg,
        urgent=ecg.urgent or any(map(is_alert, lines)) or any(map(calls_it_urgent, statements)),
        acquisition=replace(ecg.acquisition, electrode_placement=placement),
        identity=replace(ecg.identity, conflicts=conflicts),
    )


def is_alert(line: str) -> bool:
    """A critical result, STAT, or a line that the cart sets off with stars, such as `*** ACUTE MI ***`."""
    for clause in _CLAUSE_END.split(line.casefold()):
        found = _CRITICAL.search(clause) or _SHOUTED.search(clause)
        if found and not _DENIED.search(clause[: found.end()]) and not _DISMISSED.match(clause, found.end()):
            return True
    return False


def calls_it_urgent(statement: str) -> bool:
    """Only for statements: small print says what to do "in urgent cases"."""
    clauses = _CLAUSE_END.split(statement.casefold())
    return any(re.search(r"\burgent(?:ly)?\b", clause) and not _DENIED.search(clause) for clause in clauses)


def placement_in(line: str) -> str | None:
    """The placement that a whole line states. "Consider right-sided leads" states none."""
    found = _PLACEMENT.fullmatch(line.strip(" *.-!<>"))
    return found[found.lastgroup] if found and found.lastgroup else None


def warns_of_mismatch(line: str) -> bool:
    text = line.casefold()
    found = _MISMATCH.search(text)
    if not found or _PROSTHESIS in text:
        return False
    return not re.search(r"\bno $", text[: found.start()]) and not _DISMISSED.match(text, found.end())
