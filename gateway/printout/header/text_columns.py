"""Follows a column of text down a page, and tells where it ends."""

from collections.abc import Iterable
from statistics import median

from gateway.ecg.flags import is_alert
from gateway.printout.header import wording
from gateway.printout.header.dates import find_stamps
from gateway.printout.header.fields import Form
from gateway.printout.header.labels import Field
from gateway.printout.header.phrases import Phrase
from gateway.printout.header.roles import PhraseRole, is_only_numbers, names_a_lead, role_of

# In text heights, from the pages of GE, Philips, Schiller, Mindray, Edan, QRS Diagnostic, Kardia and Apple.
ALIGNED = 0.6
"""OCR places the first letter of a line this far off."""
SAME_LINE_GAP = 3.0
TABLE_ROW_GAP = 2.5
_OUTDENT, _INDENT = 1.5, 6.0
"""A bullet may hang out of its column, and a wrapped line is set in: by 2.8 on a Philips page."""
_NEXT_LINE_GAP = 1.0
"""Apple leaves 0.8 under its headline."""
_PARAGRAPH_GAP, _OWN_COLUMN_GAP = 5.0, 10.0
"""A reader's comment may follow after blank lines. MUSE's column has room for eleven lines."""
_FOOTNOTE_GAP = 2.0
"""Smaller type that follows more closely continues the text."""
_GAP_ABOVE = 0.6
"""An address ends 0.9 above Schiller's first statement, and carts set their lines at most 0.35 apart."""

LEAST_CELLS = 3
"""So many measurements or fields make a table. One or two may be lines of the interpretation."""
MOST_WORDS_A_LINE = 12
"""On average. Legal text runs across the page, with 20 or more."""
_SMALL_PRINT = 0.87
"""Of the height of the page's usual text. The small print of Apple and Kardia has 0.8 and 0.83."""
TEXT = (PhraseRole.PROSE, PhraseRole.CAPTIONED)

Line = list[Phrase]


def has_finding(phrases: Iterable[Phrase]) -> bool:
    return any(wording.FINDING.search(phrase.folded) or is_alert(phrase.text) for phrase in phrases)


def aligned(phrase: Phrase, left: float) -> bool:
    return abs(phrase.left - left) <= ALIGNED * phrase.height


class TextColumns:
    """A page's phrases with their roles, and which of them have been taken for the interpretation."""

    def __init__(self, form: Form, name: Phrase | None) -> None:
        self.form, self._name = form, name
        self.phrases = form.sheet.phrases
        self.roles = {p: PhraseRole.FACT if p is name else role_of(form, p) for p in self.phrases}
        self.taken: set[Phrase] = set()
        self.table = self._measurement_table()
        worded = [
            p for p in self.phrases if self.roles[p] is not PhraseRole.TRACE_LABEL and form.in_header(p)
        ]
        self._usual_height = median(phrase.height for phrase in worded) if worded else 0.0
        self._set_addresses_apart()

    def _set_addresses_apart(self) -> None:
        """Those with two signs of an address and no diagnostic word. A doctor's note may have one."""
        for phrase in self.phrases:
            if self.roles[phrase] in TEXT and wording.ADDRESS.search(phrase.folded):
                parts = [self.top_of(phrase)]
                while (below := self.form.sheet.below(parts[-1], ALIGNED)) and self.roles[below] in TEXT:
                    if below.top - parts[-1].bottom > _GAP_ABOVE * below.height:
                        break
                    parts.append(below)
                text = "\n".join(part.folded for part in parts)
                signs = len(wording.ADDRESS.findall(text)) + len(wording.INSTITUTION.findall(text))
                if signs > 1 and not has_finding(parts):
                    self.roles.update(dict.fromkeys(parts, PhraseRole.FACT))

    def paragraph(self, first: Phrase, is_own_column: bool = False) -> list[list[Line]]:
        lines = self.trimmed(self.lines_from(first, is_own_column=is_own_column))
        return [lines] if self.take(lines) else []

    def take(self, lines: list[Line]) -> bool:
        self.taken.update(phrase for line in lines for phrase in line)
        return bool(lines)

    def top_of(self, phrase: Phrase) -> Phrase:
        while (above := self.form.sheet.above(phrase, ALIGNED)) and above not in self.taken:
            if self.roles[above] is PhraseRole.HEADING:
                return above
            if self.roles[above] not in TEXT or phrase.top - above.bottom > _GAP_ABOVE * phrase.height:
                break
            if wording.INSTITUTION.search(above.folded) and not has_finding([above]):
                break
            phrase = above
        return phrase

    def lines_from(
        self,
        first: Phrase,
        table_bottom: float = 0.0,
        is_own_column: bool = False,
        is_paragraph: bool = False,
    ) -> list[Line]:
        """The line of `first` and those that continue its column. A paragraph ends at a blank line."""
        lines = [self.line(first)]
        lefts = [
            first.left,
            *(part.left for part in lines[0][1:2] if self.roles[first] is PhraseRole.HEADING),
        ]
        low, high = first.left - _OUTDENT * first.height, lefts[-1] + _INDENT * first.height
        for phrase in self.phrases:
            last = lines[-1][0]
            if phrase.top < last.top + last.height / 2 or not low <= phrase.left <= high:
                continue
            gap = (phrase.top - last.bottom) / max(last.height, 1e-6)
            beside_table = phrase.top < table_bottom
            widest_gap = _OWN_COLUMN_GAP if table_bottom else _PARAGRAPH_GAP
            if phrase in self.taken or (gap > widest_gap and not beside_table):
                break
            if gap <= _NEXT_LINE_GAP:
                if self._ends_column(phrase, last, is_own_column):
                    break
            elif is_paragraph or self.roles[phrase] in (PhraseRole.FIELD, PhraseRole.TRACE_LABEL):
                break
            elif (self.is_small(phrase) and gap > _FOOTNOTE_GAP) or not self._resumes(
                phrase, lefts, beside_table, is_own_column
            ):
                continue
            lines.append(self.line(phrase))
            lefts.append(phrase.left)
        return (
            lines if is_own_column else [line for line in lines if self.roles[line[0]] is not PhraseRole.CELL]
        )

    def _ends_column(self, phrase: Phrase, last: Phrase, is_own_column: bool) -> bool:
        """`phrase` stands on the very next line."""
        role = self.roles[phrase]
        if self.is_footnote(phrase):
            return True
        if role is PhraseRole.TRACE_LABEL:
            level = [p for p in self.phrases if p is not phrase and p.is_level_with(phrase)]
            if not is_own_column or any(self.roles[p] is PhraseRole.TRACE_LABEL for p in level):
                return True
            return names_a_lead(phrase.folded) and not aligned(phrase, last.left)
        if is_own_column:
            return False
        # In a column that it shares with the fields, they follow the interpretation without a gap.
        below = self.form.sheet.below(phrase)
        is_followed = below is not None and self.roles[below] in TEXT
        is_field = role in (PhraseRole.FIELD, PhraseRole.CELL) and not self._is_comment(phrase)
        return is_field and (not is_followed or self._is_record_field(phrase))

    def _resumes(self, phrase: Phrase, lefts: list[float], beside_table: bool, is_own_column: bool) -> bool:
        """Whether a line after a blank one still belongs to the block."""
        if is_only_numbers(phrase.folded):
            return False
        is_aligned = any(aligned(phrase, left) for left in lefts)
        if is_own_column:
            return is_aligned or (beside_table and self.roles[phrase] in TEXT)
        is_short = len(phrase.text.split()) <= MOST_WORDS_A_LINE
        return is_aligned and self.roles[phrase] in TEXT and (len(lefts) == 1 or is_short)

    def line(self, first: Phrase) -> Line:
        """Extra spaces do not end a statement, but another field does."""
        line = [first]
        entries = self.form.labels_in(first)
        if self.roles[first] is PhraseRole.HEADING and entries[0].phrase is not first:
            line += [entries[0].phrase] if entries[0].phrase.is_level_with(first) else []
        while more := self.form.sheet.right_of(line[-1], SAME_LINE_GAP * first.height):
            is_apart = more.left - line[-1].right > first.height
            if more in self.taken or (is_apart and self.roles[more] in (PhraseRole.FIELD, PhraseRole.STATUS)):
                break
            line.append(more)
        return line

    def trimmed(self, lines: list[Line]) -> list[Line]:
        """Without the report's status, and without the fields that stand at either end of the column."""
        lines = [line for line in lines if len(line) > 1 or self.roles[line[0]] is not PhraseRole.STATUS]
        while lines and self._is_edge_field(lines[-1][0]):
            lines.pop()
        while lines and (self._is_edge_field(lines[0][0]) or self._opens_a_table(lines)):
            del lines[0]
        return lines

    def _opens_a_table(self, lines: list[Line]) -> bool:
        first = lines[0][0]
        if self.roles[first] is PhraseRole.CELL:
            in_column = (cell for cell in self.table if aligned(cell, first.left))
            return len(list(in_column)) >= LEAST_CELLS
        return self.roles[first] is PhraseRole.FACT and (
            bool(find_stamps(first.folded)) or first is self._name
        )

    def _is_edge_field(self, phrase: Phrase) -> bool:
        if wording.PAGE_REMARK.fullmatch(phrase.folded):
            return True
        return self.roles[phrase] is PhraseRole.FIELD and not self._is_comment(phrase)

    def _is_comment(self, phrase: Phrase) -> bool:
        entries = self.form.labels_in(phrase)
        return bool(entries) and entries[0].meaning is Field.COMMENT and bool(entries[0].value)

    def _is_record_field(self, phrase: Phrase) -> bool:
        """One that the record keeps, so that it must not be taken for a statement."""
        entries = self.form.labels_in(phrase)
        return self.roles[phrase] is PhraseRole.FIELD and entries[0].meaning not in (
            Field.OTHER,
            Field.COMMENT,
        )

    def is_signature(self, phrase: Phrase) -> bool:
        """These stand in the interpretation's own column."""
        signs = (Field.CONFIRMER, Field.REFERRER, Field.COMMENT)
        entries = self.form.labels_in(phrase)
        return self.roles[phrase] is PhraseRole.STATUS or any(entry.meaning in signs for entry in entries)

    def is_footnote(self, phrase: Phrase) -> bool:
        """A star, and then the heading that it explains."""
        headings = (entry.label for entry in self.form.all(Field.STATEMENT) if not entry.label_start)
        return any(phrase.folded.startswith("*" + label.folded.split(":")[0]) for label in headings)

    def is_small(self, phrase: Phrase) -> bool:
        # OCR's boxes fit the letters, so a line without descenders is a quarter lower than its neighbours.
        least = _SMALL_PRINT * (0.7 if self.form.sheet.is_from_ocr else 1)
        return phrase.height < least * self._usual_height

    def _measurement_table(self) -> list[Phrase]:
        """The largest run of rows with measurements."""
        runs: list[list[Phrase]] = []
        for cell in (phrase for phrase in self.phrases if self.roles[phrase] is PhraseRole.CELL):
            if not runs or cell.top - runs[-1][-1].bottom > TABLE_ROW_GAP * cell.height:
                runs.append([])
            runs[-1].append(cell)
        return max(runs, key=len, default=[])

    def loose_text(self) -> list[Phrase]:
        return [
            phrase
            for phrase in self.phrases
            if self.roles[phrase] in TEXT and phrase not in self.taken and not self.is_small(phrase)
            and not wording.INSTITUTION.search(phrase.folded)
        ]  # fmt: skip
