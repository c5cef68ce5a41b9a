"""What surrounds the traces on a made-up printout: grid, pulses, header and clutter."""

import numpy as np

_PINK, _RED = (1, 0.8, 0.8), (0.95, 0.5, 0.5)
_FULL_STOP_WIDTH = 0.278
_HEADINGS = {
    "en": ("Patient ID: {}", "Limb: {:g} mm/mV   Chest: {:g} mm/mV", "Speed: {} mm/sec"),
    "de": ("Patienten-Nr.: {}", "Extremitäten {:g}mm/mV, Brustwand {:g}mm/mV", "{}mm/s"),
    "fr": ("ID patient : {}", "{:g}/{:g} mm/mV", "Vitesse {} mm/s"),
}


def draw_grid(canvas, kind, left, top, right, bottom):
    xs, ys = np.arange(left, right + 0.01), np.arange(top, bottom + 0.01)
    if kind == "text":
        for y in ys:
            canvas.text(left, y, "." * len(xs), 2, colour=_RED, spacing=1 - 2 * _FULL_STOP_WIDTH)
    elif kind == "dots":
        canvas.pen(width=0.2)
        canvas.segments([(x, y, x, y) for x in xs for y in ys])
    elif kind == "bars":
        for every, colour, half in ((1, _PINK, 0.03), (5, _RED, 0.08)):
            for x in xs[::every]:
                canvas.box(x - half, top, x + half, bottom, colour)
            for y in ys[::every]:
                canvas.box(left, y - half, right, y + half, colour)
    else:
        for every, colour, width in ((1, _PINK, 0.05), (5, _RED, 0.25))[kind == "coarse" :]:
            canvas.pen(colour, width)
            lines = [(x, top, x, bottom) for x in xs[::every]] + [(left, y, right, y) for y in ys[::every]]
            canvas.segments(lines, one_path=kind == "one-path")


def pulse_points(style, left, zero, heights):
    """A pulse with a tail on each side. Two heights make a stepped one."""
    width = style.pulse_seconds * style.speed
    if style.pulse_strokes == "sampled" and len(heights) == 1:
        step = style.speed / 250
        levels = np.repeat([0, heights[0], 0], [5, round(width / step), 5])
        return np.column_stack([left + step * np.arange(len(levels)), zero - levels])
    edges = left + 1 + np.linspace(0, width, len(heights) + 1)
    tops = [(x, zero - height) for index, height in enumerate(heights) for x in edges[index : index + 2]]
    return np.array([(left, zero), (edges[0], zero), *tops, (edges[-1], zero), (edges[-1] + 1, zero)])


def draw_pulse(canvas, style, points):
    canvas.pen(style.colour, 0.2)
    if style.pulse_strokes == "loose":
        lines = np.hstack([points[:-1], points[1:]])
        canvas.segments([lines[1], lines[1][[2, 3, 0, 1]], *lines[::-1]])
    else:
        canvas.line(points)


def draw_header(canvas, style, patient, printed):
    """`printed` is the style whose speed and gain the page states."""
    identity, gains, speed = _HEADINGS[style.language]
    canvas.text(12, 10, identity.format(patient))
    if style.recorded:
        canvas.text(90, 10, f"Recorded: {style.recorded}")
    number = f"{printed.speed:g}".replace(".", "." if style.language == "en" else ",")
    gain = gains.format(printed.gain, printed.chest_gain) if printed.chest_gain else f"{printed.gain:g} mm/mV"
    scale = f"{speed.format(number)}    {gain}    " * style.printed_scale
    canvas.text(12, canvas.height / canvas.scale - 4, f"{scale}{style.device}")


def draw_clutter(canvas, left, top, right, bottom, borders, zeros):
    canvas.text(100, top - 3, "T wave inversion in V1 and III")
    for index in range(40):
        x = right - 50 + index * 1.1
        canvas.box(x, 6, x + 0.25 * (1 + index * 7 % 3), 14)
    canvas.pen(width=0.35)
    canvas.line([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
    canvas.segments([(x, y + dy, x, y + dy + 4) for x in borders for y in zeros for dy in (-7, 3)])


def draw_outlined(canvas, x, y, text):
    """Letters as filled shapes, which say nothing to a reader of text."""
    for index in range(len(text)):
        at = x + 2.2 * index
        canvas.fill([(at, y), (at + 0.7, y - 3), (at + 1.1, y - 3), (at + 1.8, y), (at + 0.9, y - 2)])
