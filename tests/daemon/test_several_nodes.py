"""Two real daemons on one real PostgreSQL and one data folder."""

import signal
import threading
from collections import Counter

import pytest

from tests.support.gateway import QUICK_RETRY, Gateway, sample
from tests.support.postgresql import Postgresql
from tests.support.scp import ScriptedScp


@pytest.fixture
def database():
    with Postgresql() as server:
        yield server


def node(tmp_path, name, database, pacs):
    gateway = Gateway(
        tmp_path / name,
        data_dir="../data",
        database=database.url,
        destinations={"pacs": pacs.destination | {"retry": QUICK_RETRY, "calling_ae_title": name}},
        routes=[{"send": {"to": "pacs", "as": "dicom"}}],
    )
    gateway.settings["sources"]["inbox"]["path"] = "../share"
    gateway.inbox = tmp_path / "share"
    return gateway


def test_nodes_share_the_work_and_take_over_from_a_dead_one(tmp_path, database):
    stall, stalled, over = threading.Event(), [], threading.Event()

    def respond(event):
        if stall.is_set() and not stalled:
            stalled.append(event.assoc.requestor.ae_title)
            over.wait(120)
            return 0xA700
        return 0

    with ScriptedScp(respond) as pacs:
        nodes = {name: node(tmp_path, name, database, pacs) for name in ("ONE", "TWO")}
        with nodes["ONE"] as one, nodes["TWO"] as two:
            for seed in range(40):
                one.drop(f"{seed}.xml", sample(seed))
            one.settled(40)
            assert set(Counter(dataset.PatientID for dataset in pacs.stored).values()) == {1}
            assert len(one.events("received")) + len(two.events("received")) == 40
            assert one.events("released")
            assert two.events("released")

            stall.set()
            one.drop("last.xml", sample(40))
            one.wait_for(lambda: stalled)
            nodes.pop(stalled[0]).stop(signal.SIGKILL)
            (survivor,) = nodes.values()
            assert survivor.settled(41)[-1]["deliveries"][0]["state"] == "delivered"
            assert survivor.events("taking over from silent nodes")[0]["jobs"] >= 1
            over.set()
    assert len(pacs.stored) == 41


def test_a_database_outage_is_waited_out_at_start_and_while_running(tmp_path, database):
    (tmp_path / "pushed.dcm").write_bytes(sample(9, "dicom"))
    with ScriptedScp() as pacs:
        gateway = node(tmp_path, "ONE", database, pacs)
        database.crash()
        try:
            gateway.start(wait=False)
            gateway.wait_for(lambda: gateway.events("waiting for the database"))
            database.start()
            gateway.wait_for(lambda: gateway.events("started"))
            for seed in range(5):
                gateway.drop(f"{seed}.xml", sample(seed))
            gateway.wait_for(lambda: gateway.events("released"))

            database.crash()
            waiting = gateway.drop("during.xml", sample(5))
            assert "OutOfResources" in gateway.push(tmp_path / "pushed.dcm").stderr
            gateway.wait_for(lambda: "inbox" in {e["source"] for e in gateway.events("source has a problem")})
            assert waiting.exists()
            database.start()
            gateway.settled(6)
            assert gateway.stop() == 0
        finally:
            gateway.close()
    assert len({dataset.PatientID for dataset in pacs.stored}) == 6
