"""What the printed page numbers say: the pages' true order, and which of them the file lacks."""

import re
from collections.abc import Collection, Mapping, Sequence

from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.reading import Check
from gateway.printout.lead_labels import names_a_wearable

_NUMBER = re.compile(
    r"(?:\b(?:page|seite|p[aá]gina|p[aá]g)\b[.:]?|第) ?(\d{1,3})\b"
    r"(?: ?页?,? ?(?:of|von|sur|de|di|/|共) ?(\d{1,3})\b)?",
    re.IGNORECASE,
)


class PageNumbers:
    def __init__(self, texts: Mapping[int, str]) -> None:
        """`texts` holds each page's text by its index in the file."""
        self._texts = texts
        found = {index: set(_NUMBER.findall(text)) for index, text in texts.items()}
        stated = {index: numbers.pop() for index, numbers in found.items() if len(numbers) == 1}
        self._numbers = {index: int(number) for index, (number, _) in stated.items()}
        self._total = max((int(total or 0) for _, total in stated.values()), default=0)

    def in_order(self, indices: Sequence[int]) -> list[int]:
        """The file's order stands unless each of these pages has a number of its own."""
        numbers = {self._numbers.get(index) for index in indices} - {None}
        return (
            sorted(indices, key=self._numbers.__getitem__) if len(numbers) == len(indices) else list(indices)
        )

    def checks(self, used: Sequence[int], leads: Collection[str]) -> list[Check]:
        """A page may be missing between those that were read, or have taken leads with it."""
        if not set(used) <= self._numbers.keys():
            return []
        first, last = (pick(self._numbers[index] for index in used) for pick in (min, max))
        if 1 < len(leads) < len(STANDARD_LEADS) and not any(map(names_a_wearable, self._texts.values())):
            first, last = 1, max(last, self._total)
        missing = sorted(set(range(first, last + 1)) - set(self._numbers.values()))
        if len(missing) <= len(self._texts) - len(self._numbers):
            return []
        return [
            Check("pages", False, f"The report's page {', '.join(map(str, missing))} is not in the file.")
        ]
