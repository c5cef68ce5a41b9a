"""The real daemon and the operator's commands, with generated ECGs and no outside peer."""

import json
import os
import signal
import stat
import subprocess
import threading
from dataclasses import replace

from gateway import convert
from gateway.ecg.patient import Patient
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.command import COMMAND
from tests.support.gateway import QUICK_RETRY, Gateway, sample
from tests.support.scp import ScriptedScp


def test_each_input_ends_in_sight_and_an_operator_can_act_on_it(tmp_path):
    gateway = Gateway(tmp_path)
    gateway.drop("there-at-start.xml", sample())
    masked = convert.write(replace(synthetic_ecg(seed=1), patient=Patient("xxxxxx", "Secretname")), "aecg")
    letter = b"Dear colleague, this is a letter and no ECG.\n" * 10
    with gateway:
        gateway.settled(1)
        for count, (name, data) in enumerate([("ward/masked.dcm", masked), ("letter.pdf", letter)], 2):
            gateway.drop(name, data)
            gateway.settled(count)
        gateway.drop("again.xml", sample())
        gateway.wait_for(lambda: not list(gateway.inbox.rglob("*.*")))
        good, held, refused = json.loads(gateway.command("list", "--json").stdout)[::-1]
        assert [ecg["state"] for ecg in (good, held, refused)] == ["released", "held", "refused"]
        assert "masked" in held["reasons"][0]
        assert [path.name for path in gateway.archive.iterdir()] == ["DEMO-0001_20250314T092653_1.aecg.xml"]

        unnamed = gateway.command("release", held["id"])
        assert (unnamed.returncode, "no usable patient ID" in unnamed.stderr) == (1, True)
        gateway.command("release", held["id"], "--patient-id", "A-17", "--family", "山田", check=True)
        gateway.settled(3)
        (released,) = gateway.archive.glob("A-17_*")
        assert convert.read(released).ecg.patient == Patient("A-17", "山田")
        assert "identity changed" in gateway.command("show", held["id"]).stdout
        assert gateway.command("release", held["id"]).returncode == 1

        gateway.command("discard", refused["id"], "--reason", "a letter", check=True)
        gateway.command("show", refused["id"], "--save", tmp_path / "saved", check=True)
        assert (tmp_path / "saved/ecg-3-original.bin").read_bytes() == letter
        assert "a letter" in gateway.command("list", "--state", "discarded").stdout

        second = gateway.command("run")
        assert (second.returncode, "another gateway is running" in second.stderr) == (1, True)
        stored = [tmp_path / "data", *(tmp_path / "data").rglob("*")]
        assert not [path for path in stored if stat.S_IMODE(path.stat().st_mode) & 0o077]
        assert gateway.stop() == 0
    log = gateway.log.read_text()
    assert len(gateway.events()) == len(log.splitlines())
    assert not [word for word in ("DEMO-0001", "A-17", "Secretname", "Sample", "masked.dcm") if word in log]


def test_a_dead_destination_delays_no_other_and_a_permanent_failure_waits_for_retry(tmp_path):
    pacs = ScriptedScp(lambda event: 0xA900 if event.dataset.PatientID == "DEMO-0001" else 0)
    gateway = Gateway(
        tmp_path, routes=[{"send": [{"to": "pacs", "as": "dicom"}, {"to": "archive", "as": "aecg"}]}]
    )
    gateway.settings["destinations"]["pacs"] = pacs.destination | {"retry": QUICK_RETRY}
    with gateway:
        for seed in range(3):
            gateway.drop(f"{seed}.xml", sample(seed))
        gateway.wait_for(lambda: len(list(gateway.archive.glob("*.xml"))) == 3)
        gateway.wait_for(lambda: gateway.events("destination unreachable"))
        assert "cannot reach PACS" in gateway.command("list").stderr
        with pacs:
            to_pacs = {ecg["patient_id"]: ecg["deliveries"][0] for ecg in gateway.settled(3)}
            assert [to_pacs[f"DEMO-000{n}"]["state"] for n in (1, 2, 3)] == [
                "failed",
                "delivered",
                "delivered",
            ]
            assert to_pacs["DEMO-0001"]["answer"].startswith("0xA900")
            pacs.respond = lambda event: 0
            gateway.command("retry", "--destination", "pacs", check=True)
            gateway.settled(3)
    assert sorted(dataset.PatientID for dataset in pacs.stored) == ["DEMO-0001", "DEMO-0002", "DEMO-0003"]


def test_sigterm_lets_a_running_delivery_finish(tmp_path):
    arrived, go_on = threading.Event(), threading.Event()

    def respond_late(event):
        arrived.set()
        go_on.wait(60)
        return 0

    with ScriptedScp(respond_late) as pacs:
        routes = [{"send": {"to": "pacs", "as": "dicom"}}]
        with Gateway(tmp_path, destinations={"pacs": pacs.destination}, routes=routes) as gateway:
            gateway.drop("one.xml", sample())
            gateway.wait_for(arrived.is_set)
            gateway.process.terminate()
            gateway.wait_for(lambda: gateway.events("stopping"))
            go_on.set()
            assert gateway.process.wait(60) == 0
            assert gateway.ecgs()[0]["deliveries"][0]["state"] == "delivered"


def test_sighup_reloads_routes_and_a_bad_file_changes_nothing(tmp_path):
    routes = [{"when": {"patient_id": "DEMO-0002"}, "send": {"to": "archive", "as": "aecg"}}]
    with Gateway(tmp_path, routes=routes) as gateway:
        gateway.drop("one.xml", sample(0))
        assert gateway.settled(1)[0]["reasons"] == ["No route matches this ECG."]

        gateway.config.write_text(gateway.config.read_text().replace("routes:", "rotes:"))
        gateway.process.send_signal(signal.SIGHUP)
        (refusal,) = gateway.wait_for(lambda: [event for event in gateway.events() if "mistakes" in event])
        assert "did you mean 'routes'?" in refusal["mistakes"][0]
        gateway.drop("two.xml", sample(1))
        assert gateway.settled(2)[1]["state"] == "released"

        gateway.settings["destinations"]["new"] = {"type": "folder", "path": "new", "name": "{stem}"}
        gateway.settings["routes"] = [{"send": {"to": "new", "as": "original"}}]
        gateway.save()
        gateway.process.send_signal(signal.SIGHUP)
        gateway.wait_for(lambda: gateway.events("reloaded"))
        gateway.command("retry", 1, check=True)
        gateway.settled(2)
        assert (tmp_path / "new/one.xml").read_bytes() == sample(0)


def test_a_reload_keeps_waiting_work_in_sight_and_refuses_a_renamed_source(tmp_path):
    def reload(event):
        gateway.save()
        count = len(gateway.events(event))
        gateway.process.send_signal(signal.SIGHUP)
        gateway.wait_for(lambda: len(gateway.events(event)) > count)
        return {link.name: link.problem for link in gateway.store.links.all() if link.problem}

    with Gateway(tmp_path) as gateway:
        first = dict(gateway.settings)
        gateway.archive.rmdir()
        gateway.drop("one.xml", sample())
        gateway.wait_for(lambda: gateway.events("delivery postponed"))
        gateway.settings |= {"destinations": {}, "routes": []}
        assert reload("reloaded") == {"archive": "it is not in the configuration, but deliveries wait for it"}
        gateway.settings |= first | {"sources": {"renamed": first["sources"]["inbox"]}}
        reload("reload refused; the old settings stay in force")
        gateway.settings |= first
        reload("reloaded")
        assert gateway.settled(1)[0]["deliveries"][0]["state"] == "delivered"
        assert "stop it first" in gateway.command("restore", tmp_path).stderr


def test_signals_during_the_start_are_not_fatal(tmp_path):
    gateway = Gateway(tmp_path)
    gateway.config.unlink()
    os.mkfifo(gateway.config)  # Holds the start where it reads its settings.
    with subprocess.Popen([COMMAND, "run", "--config", gateway.config], stderr=subprocess.DEVNULL) as process:
        with gateway.config.open("w") as settings:
            process.send_signal(signal.SIGTERM)
            process.send_signal(signal.SIGHUP)
            settings.write("data_dir: data\n")
        gateway.config.unlink()
        assert process.wait(90) == 0


def test_a_second_ctrl_c_does_not_wait_for_a_hanging_peer(tmp_path):
    arrived, go_on = threading.Event(), threading.Event()
    with ScriptedScp(lambda event: (arrived.set(), go_on.wait(120), 0)[-1]) as pacs:
        settings = {
            "destinations": {"pacs": pacs.destination | {"timeout_seconds": 600}},
            "drain_seconds": 600,
        }
        with Gateway(tmp_path, routes=[{"send": {"to": "pacs", "as": "dicom"}}], **settings) as gateway:
            gateway.drop("one.xml", sample())
            gateway.wait_for(arrived.is_set)
            gateway.process.send_signal(signal.SIGINT)
            gateway.wait_for(lambda: gateway.events("stopping"))
            assert gateway.stop(signal.SIGINT) == 0
            assert gateway.ecgs()[0]["deliveries"][0]["state"] == "pending"
        go_on.set()
