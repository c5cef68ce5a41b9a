"""`ecg-gateway convert`, run as a user runs it."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys
from dataclasses import fields
from functools import partial

import pydicom
import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization

from gateway.cli.convert import convert
from gateway.convert import ReadOptions, WriteOptions, write
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.pdfecg.demo_certificate import write_demo_certificate
from tests.support.command import COMMAND, run_command
from tests.support.cuts import scaled

GOOD = write(synthetic_ecg(), "aecg")
DOUBTFUL = write(scaled(synthetic_ecg(), -1, "III"), "aecg")


@pytest.fixture(autouse=True)
def inbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "x.xml").write_bytes(GOOD)
    return folder


def listed(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("[!.]*") if path.is_file())


def test_every_documented_format(tmp_path):
    formats = "dicom,aecg,pdf-ecg,dicom-pdf,csv,dat,mat,preview,json"
    result = run_command("convert", "in/x.xml", "--to", formats, "-o", "out")
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    suffixes = ("aecg.xml", "csv", "dat", "dcm", "ecg.pdf", "json", "mat", "pdf.dcm", "png")
    assert listed(tmp_path / "out") == [f"x.{suffix}" for suffix in suffixes]


def test_review_then_refusal_in_a_tree(inbox, tmp_path):
    (inbox / "ward").mkdir()
    (inbox / "ward/x.xml").write_bytes(DOUBTFUL)
    result = run_command("convert", "in", "--to", "dicom,json", "-o", "out")
    assert result.returncode == 3
    assert "III seems upside down" in result.stdout
    assert listed(tmp_path / "out") == ["ward/x.dcm", "ward/x.json", "x.dcm", "x.json"]

    (inbox / "x.xml").write_bytes(b"no longer an ECG")
    (inbox / "link.pdf").symlink_to("gone.pdf")
    os.mkfifo(inbox / "pipe")
    (inbox / os.fsdecode(b"caf\xe9\x1b[2J.xml")).write_bytes(GOOD)
    result = run_command("convert", "in", "--to", "dicom,json", "-o", "out")
    assert (result.returncode, result.stderr) == (1, "")
    assert "1 passed, 1 for review, 3 refused" in result.stdout
    assert "\x1b" not in result.stdout
    assert not (tmp_path / "out/x.dcm").exists()
    assert json.loads((tmp_path / "out/x.json").read_text())["verdict"] == "refused"


def test_options_reach_reader_and_writer(tmp_path):
    options = ["--leads", "avf, v1", "--rate", "250", "--name-pattern", "(?P<accession>x)", "-q"]
    result = run_command("convert", "in", "--to", "CSV", "--to", "dicom", "-o", "out", *options)
    assert (result.returncode, result.stdout) == (0, "")
    lines = (tmp_path / "out/x.csv").read_text().splitlines()
    assert (lines[0], len(lines)) == ("time_s,aVF,V1", 2501)
    assert pydicom.dcmread(tmp_path / "out/x.dcm").AccessionNumber == "x"


def test_signing_with_a_passphrase_from_a_file_or_the_environment(tmp_path):
    key, certificate = tmp_path / "signer.key", tmp_path / "signer.pem"
    write_demo_certificate(key, certificate)
    private = serialization.load_pem_private_key(key.read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"open sesame")
    key.write_bytes(
        private.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    (tmp_path / "phrase").write_bytes(b"open sesame\r\n")
    call = ["in", "--to", "pdf-ecg", "-o", "out", "--sign-key", str(key), "--sign-cert", str(certificate)]
    variable = "ECG_GATEWAY_SIGN_PASSPHRASE"
    assert CliRunner().invoke(convert, call, env={variable: "wrong"}).exit_code == 2
    assert run_command("convert", *call, "--sign-passphrase-file", "phrase").returncode == 0
    assert run_command("convert", *call, env=os.environ | {variable: "open sesame"}).returncode == 0
    assert b"/ByteRange" in (tmp_path / "out/x.ecg.pdf").read_bytes()


def test_a_file_that_kills_its_process_is_refused_alone(inbox, tmp_path):
    """The pattern never finishes on the long name, until the kernel ends the child for its CPU time."""
    stem = "a" * 60
    (inbox / f"{stem}.xml").write_bytes(GOOD)
    options = ("--name-pattern", "(?P<id>(a+)+b)", "--jobs", "1")
    limit = partial(resource.setrlimit, resource.RLIMIT_CPU, (3, 3))
    result = run_command("convert", "in", "--to", "csv,json", "-o", "out", *options, preexec_fn=limit)
    assert result.returncode == 1
    assert listed(tmp_path / "out") == [f"{stem}.json", "x.csv", "x.json"]
    assert "the converter crashed" in (tmp_path / f"out/{stem}.json").read_text()


def test_an_output_that_cannot_be_saved_is_a_failure(inbox, tmp_path):
    (inbox / "ward").mkdir()
    (inbox / "ward/y.xml").write_bytes(GOOD)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/ward").write_text("a file where the folder should be")
    result = run_command("convert", "in", "--to", "json", "-o", "out")
    assert result.returncode == 1
    assert "out/ward/y.json was not saved" in result.stdout
    assert (tmp_path / "out/x.json").exists()


def test_progress_on_a_terminal_and_an_interrupt(inbox, tmp_path):
    for number in range(400):
        os.link(inbox / "x.xml", inbox / f"{number}.xml")
    ours, theirs = pty.openpty()
    call = [COMMAND, "convert", "in", "--to", "json", "-o", "out"]
    with subprocess.Popen(
        call,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        # A shell starts its background jobs with SIGINT ignored, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        while b"/401" not in shown or not listed(tmp_path / "out"):
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(ours)
    assert not list((tmp_path / "out").glob("*.part"))
    assert all(
        json.loads(path.read_text())["verdict"] == "pass" for path in (tmp_path / "out").glob("*.json")
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in --to dicon", "Did you mean dicom?"),
        ("in --to ,", "is no format"),
        ("in", "Missing option '--to'"),
        ("none.pdf --to json", "does not exist"),
        ("empty --to json", "no files in empty"),
        ("in --to json -o in/x.xml/out", "cannot be made"),
        ("in --to json --leads II,V77", "'V77' is no lead"),
        ("in --to json --lead Fp1", "--chart"),
        ("in --to json --rate 0", "--rate"),
        ("in --to json --gain nan", "not a number"),
        ("in --to json --layout wide", "3x4+1"),
        ("in --to json --rotation 45", "--rotation"),
        ("in --to json --name-pattern (", "not a regular expression"),
        ("in --to json --text-pattern \\d+", "no named group"),
        ("in --to pdf-ecg --sign-cert in/x.xml", "--sign-cert needs --sign-key"),
        ("in --to pdf-ecg --sign-key in/x.xml --sign-cert in/x.xml", "x.xml"),
    ],
)
def test_wrong_usage_is_found_before_any_work(tmp_path, arguments, words):
    (tmp_path / "empty").mkdir()
    result = CliRunner().invoke(convert, ["-o", "out", *arguments.split()])
    assert result.exit_code == 2
    assert words in result.output
    assert not (tmp_path / "out").exists()


def test_every_option_of_the_api_has_a_flag():
    wanted = {field.name for field in fields(ReadOptions) + fields(WriteOptions)}
    assert wanted - {flag.name for flag in convert.params} == {"signing", "source", "stem", "corners", "hl7"}


def test_the_parent_process_stays_light():
    code = "import sys, gateway.cli.convert; sys.exit('numpy' in sys.modules or 'rich' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
