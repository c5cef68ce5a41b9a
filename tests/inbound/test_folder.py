import os
import shutil
import sys
import time
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gateway.ecg import limits
from gateway.inbound.base import NotKeptError
from gateway.inbound.completeness import looks_complete
from gateway.inbound.folder import FolderSource
from gateway.inbound.folder_files import FolderSourceSettings
from tests.support.gateway import sample
from tests.support.network import wait_for


class Intake:
    def __init__(self):
        self.taken, self.declined, self.tokens = [], [], set()
        self.problem = None
        self.on_accept = lambda: None

    def accept(self, data, origin):
        self.on_accept()
        self.taken.append((origin.file_name, data))

    def decline(self, token, origin, reason):
        self.declined.append(reason)

    def report(self, problem):
        self.problem = problem

    def remembered(self):
        return set(self.tokens)

    def remember(self, token):
        self.tokens.add(token)


@pytest.fixture
def intake():
    return Intake()


@pytest.fixture
def watch(tmp_path, intake, monkeypatch):
    """Makes a source, and gives a function that lets so many seconds pass between two of its sweeps."""
    now = [0.0]
    monkeypatch.setattr("gateway.inbound.folder.monotonic", lambda: now[0])

    def make(**settings):
        source = FolderSource("inbox", FolderSourceSettings(path=tmp_path, **settings), intake)

        def after(seconds):
            source.sweep()
            now[0] += seconds
            source.sweep()

        return after

    return make


def put(folder, name, data=None):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(sample() if data is None else data)
    return folder / name


def test_patterns_and_hidden_files(tmp_path, intake, watch):
    wanted = ["A.XML", "ward/deep/b.xml"]
    others = ["c.txt", "old/d.xml", "ward/test_e.xml", ".f.xml", ".snapshot/g.xml", "~$h.xml", "i.xml.part"]
    for name in wanted + others:
        put(tmp_path, name)
    (tmp_path / "link.xml").symlink_to(tmp_path / "c.txt")
    os.mkfifo(tmp_path / "pipe.xml")
    watch(include=["*.xml", "*.part"], exclude=["old/*", "test_*"])(2)
    assert sorted(name for name, _ in intake.taken) == wanted
    assert [(tmp_path / name).exists() for name in wanted + others] == [False] * 2 + [True] * 7


def test_a_copy_that_stalls_is_taken_only_when_whole(tmp_path, intake, watch):
    after = watch()
    for size in (0, 50, 5000, len(sample()) - 20):
        put(tmp_path, "slow", sample()[:size])
        after(30)
    assert intake.taken == []
    put(tmp_path, "slow")
    after(2)
    assert intake.taken == [("slow", sample())]


def test_a_cut_file_is_listed_but_stays_in_case_its_copy_goes_on(tmp_path, intake, watch):
    after, path = watch(), put(tmp_path, "cut", sample()[:5000])
    after(61)
    after(3600)
    assert (len(intake.taken), path.exists()) == (1, True)
    put(tmp_path, "cut")
    after(2)
    assert (intake.taken[1], path.exists()) == (("cut", sample()), False)


@pytest.mark.skipif(sys.platform != "linux", reason="leases need Linux")
def test_a_file_waits_while_its_writer_has_it_open(tmp_path, intake, watch):
    after = watch()
    with (tmp_path / "open").open("wb", buffering=0) as stream:
        stream.write(sample())
        after(10)
        assert intake.taken == []
    after(1)
    assert len(intake.taken) == 1


def test_a_file_stays_until_the_store_has_it(tmp_path, intake, watch):
    def full():
        raise NotKeptError("disk full")

    after, path = watch(), put(tmp_path, "one")
    intake.on_accept = full
    after(2)
    assert (path.exists(), intake.problem) == (True, "disk full")
    intake.on_accept = lambda: None
    after(2)
    assert (path.exists(), intake.problem, len(intake.taken)) == (False, None, 1)


def test_a_file_rewritten_while_it_is_taken_is_taken_again(tmp_path, intake, watch):
    after = watch()
    put(tmp_path, "latest.xml")
    intake.on_accept = lambda: intake.taken or put(tmp_path, "latest.xml", sample(1))
    after(2)
    after(2)
    assert [data for _, data in intake.taken] == [sample(0), sample(1)]


def test_a_read_only_share_is_left_as_it_is_and_read_once(tmp_path, intake, watch):
    path = put(tmp_path, "one")
    for _restart in range(2):
        after = watch(read_only=True)
        after(2)
        after(2)
    assert (len(intake.taken), list(tmp_path.iterdir())) == (1, [path])
    put(tmp_path, "one", sample(1))
    after(2)
    assert len(intake.taken) == 2


def test_a_file_past_the_limit_is_refused_unread(tmp_path, intake, watch):
    path = put(tmp_path, "huge", b"")
    os.truncate(path, limits.FILE_BYTES + 1)
    after = watch()
    after(2)
    after(2)
    assert (intake.taken, len(intake.declined), path.exists()) == ([], 1, True)


def test_an_empty_mount_point_is_a_share_that_is_gone(tmp_path, intake, watch):
    watch(mount=tmp_path)(1)
    assert "nothing is mounted" in intake.problem


def test_a_share_that_vanishes_is_reported_and_resumes(tmp_path, intake):
    share = tmp_path / "share"
    source = FolderSource(
        "inbox", FolderSourceSettings(path=share, settle_seconds=0.05, sweep_seconds=0.1), intake
    )
    source.start()
    try:
        shutil.rmtree(share)
        wait_for(lambda: intake.problem)
        time.sleep(0.3)
        assert not share.exists()
        put(share, "back.xml")
        wait_for(lambda: intake.taken and intake.problem is None)
    finally:
        source.stop(10)


def picture(format, **options):
    pixels = np.random.default_rng(0).integers(0, 255, (90, 120, 3), np.uint8)
    Image.fromarray(pixels).save(buffer := BytesIO(), format, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        *(
            pytest.param(lambda f=f: sample(format=f), id=f)
            for f in ("aecg", "dicom", "pdf-ecg", "dicom-pdf", "scp")
        ),
        *(pytest.param(lambda f=f: picture(f), id=f) for f in ("PNG", "JPEG", "BMP", "TIFF")),
        pytest.param(lambda: picture("TIFF", compression="tiff_lzw"), id="TIFF with its directory last"),
        pytest.param(lambda: sample().decode().encode("utf-16"), id="UTF-16"),
    ],
)
def test_no_beginning_of_a_file_looks_complete(make):
    data = make()
    assert looks_complete(data)
    for size in np.linspace(0, len(data) - 30, 40, dtype=int):
        assert not looks_complete(data[:size]), size
    assert not looks_complete(data[: len(data) // 2].ljust(len(data), b"\0"))


def test_a_missing_share_leaks_no_descriptors(tmp_path, intake):
    reports = []
    intake.report = reports.append
    settings = FolderSourceSettings(path=tmp_path / "gone", read_only=True, sweep_seconds=0.01)
    source = FolderSource("inbox", settings, intake)
    before = len(list(Path("/proc/self/fd").iterdir()))
    source.start()
    wait_for(lambda: len(reports) > 5)
    source.stop(10)
    assert len(list(Path("/proc/self/fd").iterdir())) <= before


def test_a_rewrite_that_keeps_size_and_time_is_not_removed_unread(tmp_path, intake, watch):
    path = put(tmp_path, "ecg.xml")
    status, other = path.stat(), sample().replace(b"DEMO-0001", b"DEMO-0002")

    def rewrite():
        intake.on_accept = lambda: None
        while path.stat().st_ctime_ns == status.st_ctime_ns:  # The kernel's clock is coarse.
            path.write_bytes(other)
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    intake.on_accept = rewrite
    after = watch()
    after(2)
    after(2)
    assert [data for _, data in intake.taken] == [sample(), other]


def test_a_file_that_breaks_a_parser_does_not_hold_up_the_others(tmp_path, intake, watch, monkeypatch):
    monkeypatch.setattr("gateway.inbound.completeness._picture_is_complete", lambda data: 1 / 0)
    os.utime(put(tmp_path, "older.png", b"\x89PNG\r\n\x1a\n" + b"x" * 200), (0, 0))
    put(tmp_path, "good.xml")
    watch()(2)
    assert [name for name, _ in intake.taken] == ["good.xml"]
