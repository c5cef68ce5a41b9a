"""Adds this release's data folder: python -m tests.store.released.make

Run it when a release changes what is stored. The archives of earlier releases are never made again.
"""

import signal
import tarfile
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

from gateway import __version__, convert
from gateway.ecg.patient import Patient
from gateway.ecg.synthetic import synthetic_ecg
from gateway.inbound.base import Origin
from gateway.pipeline.intake import SourceIntake
from gateway.store.auth.accounts import Accounts
from gateway.store.auth.roles import UserRole
from tests.support.gateway import QUICK_RETRY, Gateway
from tests.support.scp import ScriptedScp

PASSWORD = "a password for the test"


def gateway_for(folder, pacs):
    sends = [{"to": "pacs", "as": "dicom"}, {"to": "archive", "as": "aecg"}]
    gateway = Gateway(folder, sources={}, routes=[{"send": sends}])
    gateway.settings["destinations"]["pacs"] = pacs.destination | {"retry": QUICK_RETRY}
    return gateway


def file_of(patient_id):
    ecg = synthetic_ecg(rate=250, seconds=5, resolution=5)
    return convert.write(replace(ecg, patient=Patient(patient_id, "Müller", "山田")), "aecg")


def fill(folder):
    """Leaves the folder as `kill -9` does, in the middle of a delivery."""
    sending, never = threading.Event(), threading.Event()

    def answer(event):
        if event.dataset.PatientID == "IN-FLIGHT":
            sending.set()
            never.wait(10)
        return 0xA900 if event.dataset.PatientID == "FAILED" else 0

    with ScriptedScp(answer) as pacs, gateway_for(folder, pacs) as gateway:
        intake = SourceIntake("ward", gateway.store)
        Accounts(gateway.store.database, "test").add_user("reviewer", UserRole.OPERATOR, PASSWORD)
        for data in (*map(file_of, ("DELIVERED", "FAILED", "xxxxxx")), b"not an ECG"):
            intake.accept(data, Origin("ecg.xml"))
        gateway.settled(4)
        intake.accept(file_of("IN-FLIGHT"), Origin("ecg.xml"))
        gateway.wait_for(
            lambda: sending.is_set() and gateway.ecgs()[-1]["deliveries"][1]["state"] == "delivered"
        )
        gateway.stop(signal.SIGKILL)
        intake.accept(file_of("QUEUED"), Origin("ecg.xml"))
        never.set()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fill(Path(scratch))
        with tarfile.open(Path(__file__).with_name(f"{__version__}.tar.xz"), "x:xz") as archive:
            archive.add(Path(scratch, "data"), "data")
