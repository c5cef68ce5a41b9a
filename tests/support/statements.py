"""Lines that an interpretation may hold, and that no list of diagnostic words would know."""

_WORDS = """qwolm zephyr call Dr Ruiz tomorrow lead patient name rate time QT PR axis male female age room
consult placement does not this ECG more for order visit history speed page V1 II aVR 12 450 ms bpm 3:1 2nd
10:06 (old) <b> R&D 50% "quoted" Müller père #7 a|b x^y ~ \\T\\""".split()  # noqa: SIM905
_HARD = (
    "Acute anterior STEMI, urgent cardiology consult",
    "This ECG does not show signs of flutter",
    "QT 520 ms",
    "QTc: 510 ms, stop sotalol",
    "Rate 38",
    "Age undetermined",
    "Male pattern, 45 years",
    "Pacemaker",
    "Asystole",
    "Comment: call the ward",
    "Note: electrode placement checked",
    "ECG: as on 02-JAN-2020 10:11",
    "Compared with the ECG recorded on 02.01.2020 10:00",
    "Name checked with the patient",
    "Transferred from General Hospital",
    "Conclusion: repeat in 2 hours",
    "Confirmed by echo",
    "Filter 40 Hz may hide spikes",
    "??? see fax",
    "2:1",
)


def arbitrary_lines(generator, count):
    """Each is short enough for the narrowest column."""
    lines = []
    while len(lines) < count:
        words = " ".join(generator.choices(_WORDS, k=generator.randint(2, 6)))
        line = generator.choice(_HARD) if generator.random() < 0.5 else f"Xanthic {words}"
        # One line at least reads as a sentence, or the column is a table of numbers.
        if line not in lines and (lines or line.startswith("Xanthic")):
            lines.append(line)
    generator.shuffle(lines)
    # At the very top this would be the block's heading.
    return sorted(lines, key=lambda line: line.startswith("Conclusion"))


def letters(text):
    return "".join(filter(str.isalnum, text.casefold()))
