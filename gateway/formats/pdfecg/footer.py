"""The settings and warnings below the ECG paper."""

from collections.abc import Iterator

from gateway.ecg.record import Ecg
from gateway.formats.pdfecg.canvas import BODY_SIZE, LEADING, Canvas
from gateway.formats.pdfecg.layers import LayoutScale
from gateway.formats.pdfecg.sheet import ReportSheet
from gateway.formats.pdfecg.wording import GAIN_REDUCED, RECOVERED, clipping_notice, filter_settings

_FOOTER_SIZE = 7.5


def draw_footer(
    canvas: Canvas, ecg: Ecg, sheet: ReportSheet, scale: LayoutScale, y: float, shown_until: float
) -> None:
    """`shown_until` is the time at which the report's last sheet ends."""
    x = canvas.left
    for setting in (f"{scale.speed:g} mm/s", f"{scale.gain:g} mm/mV"):
        x += canvas.text(x, y, setting, BODY_SIZE, bold=True) + 6
    timing = {None: "", True: " simultaneous", False: " sequential"}[sheet.simultaneous]
    for setting in (
        *filter_settings(ecg.acquisition.filters),
        f"Layout: {sheet.layout}{timing}",
        _span(ecg, sheet),
    ):
        x += canvas.text(x, y, setting, _FOOTER_SIZE, room=48) + 6
    if device := str(ecg.acquisition.device):
        canvas.text(
            canvas.right, y, f"Device: {device}", _FOOTER_SIZE, room=canvas.right - x, flush_right=True
        )
    x = canvas.left
    for warning in _warnings(ecg, scale, shown_until):
        x += (
            canvas.text(x, y + LEADING, warning, _FOOTER_SIZE, bold=True, room=max(canvas.right - x - 24, 10))
            + 6
        )


def draw_page_number(canvas: Canvas, y: float, number: int, count: int) -> None:
    canvas.text(canvas.right, y + LEADING, f"Page {number} of {count}", _FOOTER_SIZE, flush_right=True)


def _span(ecg: Ecg, sheet: ReportSheet) -> str:
    start, end, whole = (
        round(time, 1) + 0.0 for time in (sheet.start, min(sheet.end, ecg.duration), ecg.duration)
    )
    return f"{start:g} to {end:g} s of {whole:g} s"


def _warnings(ecg: Ecg, scale: LayoutScale, shown_until: float) -> Iterator[str]:
    if ecg.provenance.recovery in RECOVERED:
        yield RECOVERED[ecg.provenance.recovery]
    if scale.gain < 10:
        yield GAIN_REDUCED
    if ecg.duration - shown_until >= 0.05:
        yield f"The signal after {round(shown_until, 2):g} s is only in the attached aECG"
    if notice := clipping_notice(ecg):
        yield notice
