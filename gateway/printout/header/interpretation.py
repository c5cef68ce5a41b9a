"""Finds the interpretation by where it stands on the page, whatever it says.

It is the column beside the measurement table, the text under a heading, or a wearable's headline with the
lines below it. Diagnostic words only choose between such places, or add a line that stands elsewhere.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from gateway.ecg.flags import is_alert
from gateway.printout.header import wording
from gateway.printout.header.dates import find_stamps
from gateway.printout.header.fields import Form
from gateway.printout.header.labels import Field
from gateway.printout.header.phrases import SURE_OCR, Phrase
from gateway.printout.header.roles import Role, is_only_numbers, names_a_lead, role_of

# In text heights, from the pages of GE, Philips, Schiller, Mindray, Edan, QRS Diagnostic, Kardia and Apple.
_ALIGNED = 0.6
"""OCR places the first letter of a line this far off."""
_OUTDENT, _INDENT = 1.5, 6.0
"""A bullet may hang out of its column, and a wrapped line is set in: by 2.8 on a Philips page."""
_NEXT_LINE_GAP = 1.0
"""Apple leaves 0.8 under its headline."""
_PARAGRAPH_GAP = 5.0
"""A reader's comment may follow after blank lines."""
_TABLE_ROW_GAP = 2.5
_TABLE_WIDTH = 15.0
SAME_LINE_GAP = 3.0
_GAP_ABOVE = 0.6
"""An address ends 0.9 above Schiller's first statement, and carts set their lines at most 0.35 apart."""

_LEAST_CELLS = 3
"""So many measurements or fields make a table. One or two may be lines of the interpretation."""
_SMALL_PRINT = 0.87
"""Of the height of the page's usual text. The small print of Apple and Kardia has 0.8 and 0.83."""
_MOST_WORDS_A_LINE = 12
"""On average. Legal text runs across the page, with 20 or more."""
_LONGEST_VERDICT = 30
"""Words. A wearable explains its result in two sentences, and its legal text takes more."""
_HEADLINE = re.compile(r"\S.* [—–―](?P<rate>\W*(?:\D{0,16}\d{2,3}\b\D{0,24})?)")
_TEXT = (Role.PROSE, Role.CAPTIONED)

Line = list[Phrase]


@dataclass(frozen=True)
class Interpretation:
    blocks: list[list[Line]]
    """Each is one run of lines, and a statement may wrap within it."""
    table: list[Phrase]
    """The cells of the measurement table."""
    is_certain: bool = False
    """The page's structure shows the block."""
    is_doubtful: bool = False
    """The header has text that may be, or belong to, the interpretation."""

    @property
    def phrases(self) -> list[Phrase]:
        return [phrase for block in self.blocks for line in block for phrase in line]

    @property
    def headline(self) -> str:
        """The rate in a wearable's first line, folded; else empty."""
        first = self.blocks[0][0] if self.blocks else []
        text = " ".join(phrase.folded for phrase in first if phrase.confidence >= SURE_OCR)
        cut = headline_rate(text)
        return text[cut:] if cut else ""


def find_interpretation(form: Form, name: Phrase | None) -> Interpretation:
    """`name` is the patient's name where it has no label."""
    page = _Page(form, name)
    heading = next((p for p in page.phrases if page.roles[p] is Role.HEADING), None)
    blocks = page.beside_table(heading) or page.under_headline()
    blocks += page.under_headings()
    is_certain = bool(blocks) or heading is not None
    under = [] if is_certain else page.under_table()
    blocks += under + page.strays(is_certain)
    is_guess = any(not _has_finding([p for line in block for p in line]) for block in under)
    is_doubtful = not is_certain and (is_guess or page.has_loose_text())
    return Interpretation(blocks, page.table, is_certain, is_doubtful)


def headline_rate(text: str) -> int | None:
    """Where the rate begins in a headline such as "Sinus Rhythm — 61 BPM Average"."""
    found = _HEADLINE.fullmatch(text)
    return found.start("rate") - 2 if found else None


def _has_finding(phrases: Sequence[Phrase]) -> bool:
    return any(wording.FINDING.search(phrase.folded) or is_alert(phrase.text) for phrase in phrases)


class _Page:
    """Each method gives blocks of lines that no earlier call has given."""

    def __init__(self, form: Form, name: Phrase | None) -> None:
        self._form, self._name = form, name
        self.phrases = form.sheet.phrases
        self.roles = {p: Role.FACT if p is name else role_of(form, p) for p in self.phrases}
        self._taken: set[Phrase] = set()
        self.table = self._measurement_table()
        worded = [
            p.height for p in self.phrases if self.roles[p] is not Role.TRACE_LABEL and form.in_header(p)
        ]
        self._usual_height = median(worded) if worded else 0.0

    def beside_table(self, heading: Phrase | None) -> list[list[Line]]:
        column = next(self._columns_beside_table(), None)
        # A lone rate is no table: what stands beside it is not the interpretation if that has a heading.
        if column is None or (heading and heading not in column and len(self.table) < _LEAST_CELLS):
            return []
        bottom = max(cell.bottom for cell in self.table)
        opening = next(phrase for phrase in column if self.roles[phrase] is not Role.FIELD)
        first = opening if opening is heading else self._top_of(column[0])
        lines = self._trimmed(self._lines_from(first, bottom, is_own_column=True))
        return [lines, *self._right_of(lines, bottom)] if self._take(lines) else []

    def under_headings(self) -> list[list[Line]]:
        blocks = []
        for heading in (p for p in self.phrases if self.roles[p] is Role.HEADING and p not in self._taken):
            if self._take(lines := self._trimmed(self._lines_from(heading))):
                blocks.append(lines)
        return blocks

    def under_headline(self) -> list[list[Line]]:
        for phrase in filter(self._form.in_header, self.phrases):
            line = self._line(phrase) if self.roles[phrase] in _TEXT else []
            text = " ".join(part.text for part in line)
            if headline_rate(text) is not None and re.search(r"\d\d", text):
                return self._paragraph(phrase, is_own_column=True)
        return []

    def under_table(self) -> list[list[Line]]:
        if len(self.table) < 2:
            return []
        bottom, left = max(cell.bottom for cell in self.table), min(cell.left for cell in self.table)
        for phrase in self._loose_text():
            is_next = -0.3 < (phrase.top - bottom) / max(phrase.height, 1e-6) <= _TABLE_ROW_GAP
            if is_next and self.roles[phrase] is Role.PROSE and self._aligned(phrase, left):
                return self._paragraph(phrase)
        return []

    def strays(self, has_block: bool) -> list[list[Line]]:
        """Paragraphs elsewhere that hold a diagnostic word or an alert, and are not small print."""
        blocks = []
        for phrase in self._loose_text():
            if phrase in self._taken or not _has_finding([phrase]) or self._is_footnote(phrase):
                continue
            lines = self._trimmed(self._lines_from(self._top_of(phrase), is_paragraph=True))
            words = sum(len(part.text.split()) for line in lines for part in line)
            is_verdict = not has_block and self._form.in_header(phrase) and words <= _LONGEST_VERDICT
            if (is_verdict or words <= _MOST_WORDS_A_LINE * len(lines)) and self._take(lines):
                blocks.append(lines)
        return blocks

    def has_loose_text(self) -> bool:
        """Titles and dated remarks, such as the time of printing, do not count."""
        loose = (p for p in self._loose_text() if self._form.in_header(p) or _has_finding([p]))
        prose = (phrase.folded for phrase in loose if self.roles[phrase] is Role.PROSE)
        return any(not wording.NO_NAME.search(text) and not find_stamps(text) for text in prose)

    def _loose_text(self) -> list[Phrase]:
        return [
            phrase
            for phrase in self.phrases
            if self.roles[phrase] in _TEXT and phrase not in self._taken and not self._is_small(phrase)
            and not wording.INSTITUTION.search(phrase.folded)
        ]  # fmt: skip

    def _measurement_table(self) -> list[Phrase]:
        """The largest run of rows with measurements."""
        runs: list[list[Phrase]] = []
        for cell in (phrase for phrase in self.phrases if self.roles[phrase] is Role.CELL):
            if not runs or cell.top - runs[-1][-1].bottom > _TABLE_ROW_GAP * cell.height:
                runs.append([])
            runs[-1].append(cell)
        return max(runs, key=len, default=[])

    def _columns_beside_table(self) -> Iterator[list[Phrase]]:
        """From left to right, those in which prose is not outnumbered by fields."""
        if not self.table:
            return
        top, bottom = min(cell.top for cell in self.table), max(cell.bottom for cell in self.table)
        edge = min(cell.right for cell in self.table)
        level = [
            p
            for p in self.phrases
            if p.left > edge and top - p.height * 0.7 < p.top < bottom - p.height * 0.3
        ]
        seen: set[Phrase] = set()
        for seed in sorted(level, key=lambda phrase: phrase.left):
            if seed in seen or self.roles[seed] not in (*_TEXT, Role.HEADING):
                continue
            column = [phrase for phrase in level if self._aligned(phrase, seed.left)]
            seen.update(part for phrase in column for part in self._line(phrase))
            text = [p for p in column if self.roles[p] in (*_TEXT, Role.HEADING)]
            worded = (p for p in column if p not in text and not is_only_numbers(p.folded))
            fields = [p for p in worded if not self._is_signature(p)]
            is_place = all(wording.INSTITUTION.search(p.folded) for p in text) and not _has_finding(text)
            is_prose = len(text) >= min(len(fields), _LEAST_CELLS) and not self._is_small(seed)
            if is_prose and not is_place and not self._is_within_table(column, level):
                yield column

    def _is_within_table(self, column: list[Phrase], level: list[Phrase]) -> bool:
        """The table's numbers go on to its right, as beside a label or unit that OCR misread."""
        own = {part for phrase in column for part in self._line(phrase) if part.left > column[0].left}
        left, reach = column[0].left, _TABLE_WIDTH * column[0].height
        beyond = [
            p for p in level
            if left < p.right and p.left < left + reach and p not in column and not self._form.owner(p)
            and (self.roles[p] is Role.CELL or (p not in own and is_only_numbers(p.folded)))
        ]  # fmt: skip
        return len(beyond) >= 2

    def _right_of(self, lines: list[Line], table_bottom: float) -> list[list[Line]]:
        """More text in the interpretation's part of the page: reasons, the severity, or a second column."""
        first = lines[0][0]
        bottom = max(table_bottom, lines[-1][0].bottom)
        near = [
            p for p in self.phrases
            if p.left > first.left and first.top - p.height / 2 < p.top < bottom - p.height * 0.3
        ]  # fmt: skip
        self._attach_reasons(lines, [phrase for phrase in near if phrase not in self._taken])
        headings = [p.left for p in near if p not in self._taken and self._heads_a_column(p, first)]
        edge = min(headings, default=float("inf")) - _ALIGNED * first.height
        blocks = []
        for phrase in self._loose_text():
            if phrase in near and phrase.left < edge and phrase not in self._taken:
                more = self._trimmed(self._lines_from(phrase, is_paragraph=True))
                blocks += [more] if self._take(more) else []
        return blocks

    def _attach_reasons(self, lines: list[Line], near: list[Phrase]) -> None:
        """Philips prints the reason for a statement flush right on its line, after a row of dots."""
        for line in lines:
            reason = next((p for p in near if p.is_level_with(line[0]) and p.left > line[-1].right), None)
            if reason is None or self.roles[reason] not in (*_TEXT, Role.CELL) or reason.text[0] in "-*":
                continue
            parts = self._line(reason)
            others = [p for p in near if p not in parts]
            is_flush_right = any(abs(p.right - parts[-1].right) <= _ALIGNED * p.height for p in others)
            if reason.text[0].islower() or (
                is_flush_right and not any(self._aligned(p, reason.left) for p in others)
            ):
                line += parts
                self._taken.update(parts)

    def _heads_a_column(self, phrase: Phrase, first: Phrase) -> bool:
        """A field level with the block's first lines, such as "Comments:", starts another column."""
        return self.roles[phrase] in (Role.FIELD, Role.CELL) and phrase.top < first.bottom + first.height

    def _paragraph(self, first: Phrase, is_own_column: bool = False) -> list[list[Line]]:
        lines = self._trimmed(self._lines_from(first, is_own_column=is_own_column))
        return [lines] if self._take(lines) else []

    def _take(self, lines: list[Line]) -> bool:
        self._taken.update(phrase for line in lines for phrase in line)
        return bool(lines)

    def _top_of(self, phrase: Phrase) -> Phrase:
        while (above := self._form.sheet.above(phrase, _ALIGNED)) and above not in self._taken:
            if self.roles[above] not in _TEXT or phrase.top - above.bottom > _GAP_ABOVE * phrase.height:
                break
            if wording.INSTITUTION.search(above.folded) and not _has_finding([above]):
                break
            phrase = above
        return phrase

    def _lines_from(
        self,
        first: Phrase,
        table_bottom: float = 0.0,
        is_own_column: bool = False,
        is_paragraph: bool = False,
    ) -> list[Line]:
        """The line of `first` and those that continue its column. A paragraph ends at a blank line."""
        lines = [self._line(first)]
        lefts = [first.left, *(part.left for part in lines[0][1:2] if self.roles[first] is Role.HEADING)]
        low, high = first.left - _OUTDENT * first.height, lefts[-1] + _INDENT * first.height
        for phrase in self.phrases:
            last = lines[-1][0]
            if phrase.top < last.top + last.height / 2 or not low <= phrase.left <= high:
                continue
            gap = (phrase.top - last.bottom) / max(last.height, 1e-6)
            beside_table = phrase.top < table_bottom
            if phrase in self._taken or (gap > _PARAGRAPH_GAP and not beside_table):
                break
            if gap <= _NEXT_LINE_GAP:
                if self._ends_column(phrase, last, is_own_column):
                    break
            elif is_paragraph or self.roles[phrase] in (Role.FIELD, Role.TRACE_LABEL):
                break
            elif not self._resumes(phrase, lefts, beside_table, is_own_column):
                continue
            lines.append(self._line(phrase))
            lefts.append(phrase.left)
        return lines

    def _ends_column(self, phrase: Phrase, last: Phrase, is_own_column: bool) -> bool:
        """`phrase` stands on the very next line."""
        role = self.roles[phrase]
        if self._is_footnote(phrase):
            return True
        if role is Role.TRACE_LABEL:
            level = [p for p in self.phrases if p is not phrase and p.is_level_with(phrase)]
            if not is_own_column or any(self.roles[p] is Role.TRACE_LABEL for p in level):
                return True
            return names_a_lead(phrase.folded) and not self._aligned(phrase, last.left)
        if is_own_column:
            return False
        # In a column that it shares with the fields, they follow the interpretation without a gap.
        below = self._form.sheet.below(phrase)
        is_followed = below is not None and self.roles[below] in _TEXT
        is_field = role in (Role.FIELD, Role.CELL) and not self._is_comment(phrase)
        return is_field and (not is_followed or self._is_record_field(phrase))

    def _resumes(self, phrase: Phrase, lefts: list[float], beside_table: bool, is_own_column: bool) -> bool:
        """Whether a line after a blank one still belongs to the block."""
        if self._is_small(phrase) or is_only_numbers(phrase.folded):
            return False
        is_aligned = any(self._aligned(phrase, left) for left in lefts)
        if is_own_column:
            return is_aligned or (beside_table and self.roles[phrase] in _TEXT)
        is_short = len(phrase.text.split()) <= _MOST_WORDS_A_LINE
        return is_aligned and self.roles[phrase] in _TEXT and (len(lefts) == 1 or is_short)

    def _line(self, first: Phrase) -> Line:
        """Extra spaces do not end a statement, but another field does."""
        line = [first]
        entries = self._form.labels_in(first)
        if self.roles[first] is Role.HEADING and entries[0].phrase is not first:
            line += [entries[0].phrase] if entries[0].phrase.is_level_with(first) else []
        while more := self._form.sheet.right_of(line[-1], SAME_LINE_GAP * first.height):
            is_apart = more.left - line[-1].right > first.height
            if more in self._taken or (is_apart and self.roles[more] in (Role.FIELD, Role.STATUS)):
                break
            line.append(more)
        return line

    def _trimmed(self, lines: list[Line]) -> list[Line]:
        """Without the report's status, and without the fields that stand at either end of the column."""
        lines = [line for line in lines if len(line) > 1 or self.roles[line[0]] is not Role.STATUS]
        while lines and self._is_edge_field(lines[-1][0]):
            lines.pop()
        while lines and (self._is_edge_field(lines[0][0]) or self._opens_a_table(lines)):
            del lines[0]
        return lines

    def _opens_a_table(self, lines: list[Line]) -> bool:
        first = lines[0][0]
        if self.roles[first] is Role.CELL:
            in_column = (cell for cell in self.table if self._aligned(cell, first.left))
            return len(list(in_column)) >= _LEAST_CELLS
        return self.roles[first] is Role.FACT and (bool(find_stamps(first.folded)) or first is self._name)

    def _is_edge_field(self, phrase: Phrase) -> bool:
        if wording.PAGE_REMARK.fullmatch(phrase.folded):
            return True
        return self.roles[phrase] is Role.FIELD and not self._is_comment(phrase)

    def _is_comment(self, phrase: Phrase) -> bool:
        entries = self._form.labels_in(phrase)
        return bool(entries) and entries[0].meaning is Field.COMMENT and bool(entries[0].value)

    def _is_record_field(self, phrase: Phrase) -> bool:
        """One that the record keeps, so that it must not be taken for a statement."""
        entries = self._form.labels_in(phrase)
        return self.roles[phrase] is Role.FIELD and entries[0].meaning not in (Field.OTHER, Field.COMMENT)

    def _is_signature(self, phrase: Phrase) -> bool:
        """These stand in the interpretation's own column."""
        signs = (Field.CONFIRMER, Field.REFERRER, Field.COMMENT)
        entries = self._form.labels_in(phrase)
        return self.roles[phrase] is Role.STATUS or any(entry.meaning in signs for entry in entries)

    def _is_footnote(self, phrase: Phrase) -> bool:
        """A star, and then the heading that it explains."""
        headings = (entry.label for entry in self._form.all(Field.STATEMENT) if not entry.label_start)
        return any(phrase.folded.startswith("*" + label.folded.split(":")[0]) for label in headings)

    def _is_small(self, phrase: Phrase) -> bool:
        # OCR's boxes fit the letters, so a line without descenders is a quarter lower than its neighbours.
        least = _SMALL_PRINT * (0.7 if self._form.sheet.is_from_ocr else 1)
        return phrase.height < least * self._usual_height

    @staticmethod
    def _aligned(phrase: Phrase, left: float) -> bool:
        return abs(phrase.left - left) <= _ALIGNED * phrase.height
