"""What the daemon's benchmarks share: distinct inputs, and the CPU time and memory of a process tree."""

import contextlib
import os
import socket
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from pynetdicom import evt

from gateway import convert
from gateway.ecg.patient import Patient, has_usable_id
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.gateway import Gateway
from tests.support.needs import corpus
from tests.support.network import own_network
from tests.support.processes import children

FIELDS_IN_NAME = r"^(?P<id>\d+)_(?P<acquired>\d{14})"
"""Reads the names that `write_pdfs` gives."""


def _without_delay(event):
    connection = event.assoc.dul.socket.socket
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


NO_DELAY = [(evt.EVT_CONN_OPEN, _without_delay), (evt.EVT_DATA_SENT, _without_delay)]
"""pynetdicom handlers that turn off Nagle's algorithm and delayed ACKs, as the gateway does."""


@contextlib.contextmanager
def bench():
    """A scratch folder, inside a network namespace."""
    with own_network(), tempfile.TemporaryDirectory(prefix="ecg-gateway-benchmark-") as folder:
        yield Path(folder)


def gateway_to(folder, destination, format="dicom"):
    """With the default settings, not the tests' quick ones."""
    gateway = Gateway(
        folder,
        conversion={},
        destinations={"out": destination},
        routes=[{"send": {"to": "out", "as": format}}],
    )
    gateway.settings["sources"]["inbox"] = {"type": "folder", "path": "inbox"}
    return gateway


def recorded_at(number):
    """One signal at several times is several recordings."""
    return datetime(2020, 1, 1) + timedelta(minutes=10 * number)


def nameless_pdfs():
    """The corpus's PDFs that print neither patient nor time, so that a file name can give both."""
    readings = (convert.read(path) for path in sorted(corpus("pdf").glob("*.pdf")))
    return [
        reading.source.data
        for reading in readings
        if not has_usable_id(reading.ecg.patient) and reading.ecg.acquisition.time is None
    ]


def write_pdfs(folder, count, pdfs):
    """A comment after its end makes each copy a file of its own, and its name a recording of its own."""
    folder.mkdir(parents=True)
    for number in range(count):
        name = f"{number + 1}_{recorded_at(number):%Y%m%d%H%M%S}.pdf"
        (folder / name).write_bytes(pdfs[number % len(pdfs)] + f"\n% {number}\n%%EOF\n".encode())


def write_waveforms(folder, count, first=0, seconds=12):
    """DICOM objects of about 150 KB."""
    folder.mkdir(parents=True)
    ecg = synthetic_ecg(seconds=seconds)
    for number in range(first, first + count):
        acquisition = replace(ecg.acquisition, time=recorded_at(number))
        own = replace(ecg, patient=Patient(f"P{number}"), acquisition=acquisition)
        (folder / f"{number:06}.dcm").write_bytes(convert.write(own, "dicom"))
    return sorted(folder.iterdir())


def family(pid):
    return [pid, *(member for child in children(pid) for member in family(child))]


def cpu_seconds(pid, alone=False):
    """Of the process and, unless `alone`, all below it. Children that have ended are included."""
    members = [pid] if alone else family(pid)
    fields = (Path(f"/proc/{member}/stat").read_text().rpartition(")")[2].split() for member in members)
    return sum(int(ticks) for each in fields for ticks in each[11:15]) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid):
    (line,) = (
        line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return int(line.split()[1]) / 1024


class LogCount:
    """Counts one event in a gateway's log as the log grows, at little cost to the machine being measured."""

    def __init__(self, gateway, event):
        self._log, self._mark = gateway.log, f'"event": "{event}"'.encode()
        self._position = self._count = 0

    def __call__(self):
        with self._log.open("rb") as stream:
            stream.seek(self._position)
            lines = stream.read().rpartition(b"\n")[0]
        self._position += len(lines)
        self._count += lines.count(self._mark)
        return self._count
