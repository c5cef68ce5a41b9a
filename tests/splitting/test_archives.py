"""ZIP and tar archives: every member is accounted for, within limits."""

import contextlib
import gzip
import random
import subprocess
import zipfile

import pytest

from gateway import convert
from gateway.convert import ReadOptions, SourceFile, read, read_all
from gateway.ecg import RefusedError, limits
from gateway.ecg.synthetic import synthetic_ecg
from gateway.splitting.archives import members_of
from gateway.splitting.containers import archive_is_complete, is_archive
from tests.support.bundles import PATIENTS, one_pdf, tarred, three_patients, zipped
from tests.support.needs import tool


def outcomes(data, options=None):
    return [each.ecg.patient.id if each.ecg else each.refusal for each in read_all(data, options)]


def two():
    return {"a.pdf": one_pdf(0), "ward/b.pdf": one_pdf(1)}


@pytest.mark.parametrize(
    ("pack", "how"),
    [
        *(
            (zipped, how)
            for how in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
        ),
        *((tarred, how) for how in ("", "gz", "bz2", "xz")),
    ],
)
def test_members_come_out_unchanged_and_in_order(pack, how):
    parts = members_of(SourceFile(pack(two(), how)))
    assert {part.member: part.data for part in parts} == two()
    assert [part.name for part in parts] == ["a.pdf", "b.pdf"]
    whole = pack(two(), how)
    half = whole[: len(whole) // 3]
    copies = (whole, half, half.ljust(len(whole) + 2**17, b"\0"))
    assert list(map(archive_is_complete, copies)) == [True, False, False]


def test_nested_archives_and_their_pages_are_numbered_through():
    data = zipped(
        {"a.pdf.gz": gzip.compress(one_pdf(2)), "in.tgz": tarred({"all.pdf": three_patients()}, "gz")}
    )
    readings = read_all(data)
    assert [each.ecg.patient.id for each in readings] == [PATIENTS[2], *PATIENTS]
    assert [(each.part.number, each.part.of, each.verdict) for each in readings] == [
        (number, 4, "pass") for number in (1, 2, 3, 4)
    ]
    assert "member in.tgz/all.pdf, page 2" in readings[2].ecg.provenance.notes[0]


def test_read_gives_the_first_for_review_unless_it_is_the_only_one():
    first, only = read(zipped(two())), read(zipped({"a.pdf": one_pdf(0)}))
    assert (first.verdict, first.ecg.patient.id, only.verdict) == ("review", PATIENTS[0], "pass")
    assert write_dicom(only) == write_dicom(read(one_pdf(0)))


def write_dicom(reading):
    return convert.write(reading, "dicom")


def test_clutter_is_noted_without_names_and_the_rest_is_refused():
    members = {
        "readme.txt": b"Two ECGs.",
        f"{PATIENTS[1]}/": b"",
        "a.pdf": one_pdf(0),
        f"__MACOSX/._{PATIENTS[1]}.pdf": b"\x00\x05\x16\x07" + bytes(60),
        "cut.pdf": one_pdf(1)[:5000],
        "cut.zip": zipped(two())[:-30],
        "._named_like_clutter.pdf": one_pdf(2),
    }
    readings = read_all(zipped(members))
    assert [each.source.name for each in readings] == [
        "a.pdf", "cut.pdf", "cut.zip", "._named_like_clutter.pdf", "readme.txt",
    ]  # fmt: skip
    assert [each.verdict for each in readings] == ["pass", "refused", "refused", "pass", "refused"]
    assert readings[0].ecg.provenance.notes[1:] == (
        "Entry 2 of the archive is a folder, and was left out.",
        "Entry 4 of the archive is a system file, and was left out.",
    )


def test_links_are_not_followed():
    assert outcomes(tarred({"a.pdf": one_pdf(0), "b.pdf": "a.pdf"})) == [
        PATIENTS[0],
        "The member is a link or a device, not a file.",
    ]


def test_an_encrypted_or_damaged_member_is_a_refused_part():
    data = bytearray(zipped(two() | {"c.pdf": one_pdf(2)}))
    data[data.rfind(b"PK\x01\x02") + 8] |= 1
    data[data.find(one_pdf(1)) + 900] ^= 1
    assert outcomes(bytes(data))[1:] == [
        "The member is damaged or cut short.",
        "The member is protected by a password.",
    ]


def test_archives_of_other_programs(tmp_path):
    for number in range(2):
        (tmp_path / f"Müller {number}.pdf").write_bytes(one_pdf(number))
    for form in ("v7", "gnu", "posix"):
        call = [tool("tar"), "-c", "--sort=name", f"--format={form}", "-C", tmp_path, "."]
        parts = members_of(SourceFile(subprocess.run(call, capture_output=True, check=True).stdout))
        assert [(part.name, part.data) for part in parts] == [
            (f"Müller {n}.pdf", one_pdf(n)) for n in range(2)
        ]


def test_a_wfdb_record_is_one_ecg():
    members = {}
    for seed in range(2):
        files = convert.write_files(synthetic_ecg(seed=seed), "wfdb")
        members |= {f"{seed}/ecg{suffix}": data for suffix, data in reversed(files.items())}
    readings = read_all(zipped(members))
    assert [(each.kind, each.verdict) for each in readings] == [("wfdb", "pass")] * 2
    again = read(readings[0].source)
    assert (again.kind, again.part) == ("wfdb", None)


def test_name_patterns_see_the_member():
    data = SourceFile(zipped({f"in/{PATIENTS[0]}.pdf": one_pdf(0), "PAT-9.pdf": one_pdf(1)}), "PAT-5.zip")
    first, second = read_all(data, ReadOptions(name_patterns=(r"(?P<id>PAT-\d+)",)))
    assert not first.ecg.identity.conflicts
    assert "file name" in second.ecg.identity.conflicts[0]


def test_an_archive_that_is_cut_anywhere_is_refused():
    tar = tarred(two())
    between_members = tar.find(b"ward/b.pdf")
    nested = zipped({"a.pdf": one_pdf(0), "in.zip": zipped({"b.pdf": one_pdf(1)})})
    cuts = (
        tar[:between_members],
        tar[:9000],
        tarred(two(), "gz")[:-9],
        nested[: nested.rfind(b"PK\x01\x02") - 60],
    )
    for data in cuts:
        assert outcomes(data) == ["The archive is damaged or cut short."]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (zipped({}), "holds no ECG"),
        (zipped({"notes.txt": b"Nothing."}), "holds no ECG"),
        (zipped({"[Content_Types].xml": b"<Types/>", "word/a.png": b"\x89PNG\r\n\x1a\n"}), "office document"),
        (b"7z\xbc\xaf\x27\x1c" + bytes(40), "7-Zip"),
        (zipped({"1": zipped({"2": zipped({"3": zipped({"4": b"x"})})})}), "nested more than 3 deep"),
        (zipped({str(number): b"" for number in range(1001)}), "more than 1,000 members"),
        (tarred({str(number): b"" for number in range(1001)}, "gz"), "more than 1,000 members"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_as_a_whole(data, reason):
    (reading,) = read_all(data)
    assert reason in reading.refusal


def test_the_unpacked_size_counts_over_nested_archives(monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 2**20)
    half = {"zeros": bytes(600_000)}
    nested = zipped({"a": zipped(half, zipfile.ZIP_DEFLATED), "b": tarred(half, "xz")})
    for data in (nested, gzip.compress(bytes(2**21))):
        assert outcomes(data) == ["The archive unpacks to more than 1 MB."]


def test_damage_gives_members_or_a_refusal():
    pick, small = random.Random(0), {"a.pdf": b"%PDF-1.4 a", "b/": b"", "c.pdf": b"%PDF-1.4 c" * 9}
    for valid in (*(zipped(small, how) for how in (0, 8, 12, 14)), tarred(small)[:3600], tarred(small, "gz")):
        for _ in range(300):
            data = bytearray(valid)
            for _ in range(pick.randint(1, 3)):
                data[pick.randrange(10, len(data))] = pick.randrange(256)
            if is_archive(bytes(data)):
                with contextlib.suppress(RefusedError):
                    assert members_of(SourceFile(bytes(data)))
