"""Records that strain a report's layout, and tools to change a finished PDF-ECG."""

import io
import re
import subprocess
import unicodedata
from dataclasses import replace

import numpy as np
import pikepdf
from PIL import Image

from gateway.ecg.options import Signing, WriteOptions
from gateway.ecg.patient import Age, Patient
from gateway.ecg.record import Mark, MarkKind, Measurement, Provenance, Recovery, Study, TextPicture
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.pdfecg.demo_certificate import write_demo_certificate
from gateway.formats.pdfecg.verify.verifier import verify
from gateway.formats.pdfecg.writer import write
from tests.support.cuts import cut
from tests.support.needs import tool

LAYOUTS = ("3x4", "3x4+1", "3x4+3", "6x2", "12x1")
NAMES = {
    "latin": ("Müller-Łęcka", "Zoë (Þóra)"),
    "vietnamese": ("Nguyễn", "Thị Hồng"),
    "cyrillic": ("Кузнецова", "Юлия"),
    "greek": ("Παπαδόπουλος", "Γιώργος"),
    "arabic": ("عبد السلام", "مُحَمَّد"),
    "hebrew": ("כהן", "אברהם"),
    "thai": ("ศรีสุข", "น้ำผึ้ง"),
    "devanagari": ("त्रिपाठी", "कीर्ति"),
    "chinese": ("张", "伟"),
    "japanese": ("山田", "はなこ"),
    "korean": ("김", "민준"),
}


def quick_ecg(**options):
    """A low rate keeps tests short."""
    return synthetic_ecg(**{"rate": 100} | options)


def named(family, given):
    ecg = quick_ecg()
    return replace(ecg, patient=replace(ecg.patient, family=family, given=given))


def with_traces(ecg, traces):
    return replace(ecg, traces=tuple(traces))


def printout():
    """Sequential columns and a rhythm strip, with gaps."""
    ecg = quick_ecg()
    traces = []
    for trace in cut(ecg, "3x4+1").traces:
        absent = (trace.times % 2.5 > 1.5) & (trace.times % 2.5 < 1.8) & (trace.lead in ("II", "V2"))
        traces.append(replace(trace, samples=np.where(absent, np.nan, trace.samples), resolution=None))
    return replace(ecg, traces=tuple(traces), provenance=Provenance(Recovery.SCAN, layout="3x4+1"))


def text_picture(mode="L", width=120.0, height=20.0):
    """Bands of noise for lines of text, 5 mm apart, at 4 pixels a millimetre."""
    pixels = np.random.default_rng(0).integers(0, 256, (round(4 * height), 400, 3), np.uint8)
    pixels[np.arange(len(pixels)) % 20 >= 14] = 255
    png = io.BytesIO()
    Image.fromarray(pixels).convert(mode).save(png, "PNG")
    return TextPicture(png.getvalue(), width, height)


def annotated():
    """A scan with every kind of text that a record can have."""
    ecg = printout()
    return replace(
        ecg,
        patient=replace(ecg.patient, birth_date=None, age=Age(7, "months")),
        acquisition=replace(ecg.acquisition, electrode_placement="Mason-Likar"),
        measurements={name: 101.0 + number for number, name in enumerate(Measurement)},
        notices=("Lead V2 may be wrong from 5 to 6 s.", "A speed of 50 mm/s was assumed."),
        urgent=True,
        other_text=("Room: 12", "Test reason: chest pain"),
        confirmed=True,
        confirmed_by="Dr. Ann Example",
        paced=True,
        text_pictures=(text_picture(), text_picture("RGB", 60, 10), text_picture("1", 90, 10)),
    )


def awkward_records():
    ecg, long = quick_ecg(), quick_ecg(seconds=30)
    traces = ecg.traces
    further = [replace(traces[at], lead=lead) for at, lead in ((6, "V4R"), (10, "V7"), (11, "V8"))]
    statement = (
        "Nonspecific ST and T wave abnormality, consider inferolateral ischemia or drug effect, QTc ≥ 480"
    )
    return {
        "printout": printout(),
        "fifteen": with_traces(ecg, (*traces, *further)),
        "one-lead-30s": with_traces(long, long.traces[:1]),
        "twelve-24s": quick_ecg(seconds=24),
        "eleven-seconds": quick_ecg(seconds=11),
        "short": quick_ecg(seconds=4),
        "eight-leads": with_traces(ecg, (*traces[:2], *traces[6:])),
        "lead-missing": with_traces(ecg, traces[:8] + traces[9:]),
        "out-of-turn": with_traces(ecg, (*traces[:11], traces[11].part(0, 250))),
        "unnamed-channels": with_traces(
            ecg, (replace(traces[0], lead="Resp"), replace(traces[1], lead="ES 2"))
        ),
        "huge": with_traces(ecg, (replace(trace, samples=trace.samples * 7) for trace in traces)),
        "offset": with_traces(ecg, (replace(t, samples=t.samples + 900 * at) for at, t in enumerate(traces))),
        "bare": replace(type(ecg)(traces), patient=Patient()),
        "wordy": replace(
            ecg,
            patient=replace(ecg.patient, id="7" * 60, family="Wolfeschlegel" * 12, ideographic="山田^太郎"),
            study=Study(accession="A 77/1", referring_physician="Example^Ann"),
            acquisition=replace(
                ecg.acquisition, institution="ID: 50 mm/s General Hospital of the North Coast"
            ),
            statements=("Name: Other", "II", "20 mm/mV", "קצב סינוס 72 (normal)", *[statement] * 5),
            measurements=dict.fromkeys(Measurement, 61.5),
            marks=tuple(Mark(MarkKind.PACEMAKER, "", start) for start in np.arange(0.4, 10, 0.88)),
            confirmed=True,
        ),
    }


def report(ecg=None, **options):
    return write(ecg or quick_ecg(), WriteOptions(**options))


def page_text(data, page=None):
    pages = ["-f", str(page), "-l", str(page)] if page else []
    command = [tool("pdftotext"), "-layout", *pages, "-", "-"]
    text = subprocess.run(command, input=data, capture_output=True, check=True).stdout.decode()
    return re.sub(" +", " ", "".join(char for char in text if unicodedata.category(char) != "Cf"))


def demo_signing(folder, **more):
    signing = Signing(folder / "demo.key", folder / "demo.pem", **more)
    write_demo_certificate(signing.key, signing.certificate)
    return signing


def failures(data, trust=()):
    return {each.name: each.detail for each in verify(data, trust).findings if each.passed is False}


def edited(data, change):
    """The file after `change(pdf)`."""
    output = io.BytesIO()
    with pikepdf.open(io.BytesIO(data)) as pdf:
        change(pdf)
        pdf.save(output)
    return output.getvalue()


def substitute(stream, old, new, count=1):
    content = stream.read_bytes()
    assert old in content
    stream.write(content.replace(old, new, count))
    if "/Params" in stream:  # As a careful forger would.
        del stream["/Params"]


def aecg_stream(pdf):
    return pdf.Root.AF[0].EF.F
