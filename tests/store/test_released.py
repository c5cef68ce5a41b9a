"""What a released gateway stored opens whole, and its queued work is finished."""

import tarfile
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from pydicom import dcmread

from gateway.store.auth.accounts import Accounts
from gateway.store.auth.passwords import is_password
from tests.store.released.make import PASSWORD, gateway_for
from tests.support.scp import ScriptedScp

ARCHIVES = sorted(Path(__file__).with_name("released").glob("*.tar.xz"))
DELIVERED, FAILED, HELD, REFUSED = range(1, 5)


def test_there_is_a_released_folder():
    assert ARCHIVES


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_released_data_folder_opens_and_its_work_is_finished(archive, tmp_path):
    with tarfile.open(archive) as packed:
        for member in packed:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(packed.extractfile(member).read())
    stored = {path.read_bytes() for path in tmp_path.glob("data/files/*/*")}

    with ScriptedScp() as pacs, gateway_for(tmp_path, pacs) as gateway:
        ecgs = gateway.settled(6)
        assert [(ecg["state"], [delivery["state"] for delivery in ecg["deliveries"]]) for ecg in ecgs] == [
            ("released", ["delivered", "delivered"]),
            ("released", ["failed", "delivered"]),
            ("held", []),
            ("refused", []),
            ("released", ["delivered", "delivered"]),
            ("released", ["delivered", "delivered"]),
        ]
        gateway.command("retry", FAILED, check=True)
        gateway.command("release", HELD, "--patient-id", "HELD", check=True)
        gateway.settled(6)
        assert "delivered" in gateway.command("show", DELIVERED, check=True).stdout
        assert gateway.store.files.get(ecgs[REFUSED - 1]["sha256"]) == b"not an ECG"
        (user,) = Accounts(gateway.store.database, "test").users()
        assert is_password(PASSWORD, user.password_hash)

    sent = {dataset.PatientID: dataset for dataset in pacs.stored}
    assert sorted(sent) == ["FAILED", "HELD", "IN-FLIGHT", "QUEUED"]
    earlier_uids = {dcmread(BytesIO(data)).SOPInstanceUID for data in stored if data[128:132] == b"DICM"}
    assert {sent[name].SOPInstanceUID for name in ("FAILED", "IN-FLIGHT")} <= earlier_uids
    assert sent["HELD"].PatientName == "Müller^山田"
    held, queued = (sent[name].WaveformSequence[0].WaveformData for name in ("HELD", "QUEUED"))
    assert held == queued
    assert np.frombuffer(held, "<i2").size == 12 * 1250
