"""The DICOM source on a real store but without the daemon, and a cart to call it."""

from contextlib import contextmanager
from io import BytesIO
from types import SimpleNamespace

from pydantic import TypeAdapter
from pydicom import dcmread
from pynetdicom import AE, build_context

from gateway.config.base import ValidationContext
from gateway.config.links import AnySource
from gateway.config.settings import OperatorConfig
from gateway.inbound.dicom import DicomSource
from gateway.pipeline.intake import SourceIntake
from gateway.store.queries import Search, search
from gateway.store.store import Store
from tests.support.gateway import sample
from tests.support.network import free_port
from tests.support.scp import COMMITMENT

VERIFICATION = "1.2.840.10008.1.1"


def waveform(seed=0):
    return dcmread(BytesIO(sample(seed, "dicom")))


@contextmanager
def running_source(folder, min_free_mb=0, **keys):
    store = Store(OperatorConfig(data_dir=folder / "data", min_free_mb=min_free_mb))
    keys = {"type": "dicom", "port": free_port()} | keys
    settings = TypeAdapter(AnySource).validate_python(keys, context=ValidationContext())
    source = DicomSource("scp", settings, SourceIntake("scp", store))
    source.start()

    def rows():
        return [listed.ecg for listed in reversed(search(store.database, Search()))]

    try:
        yield SimpleNamespace(source=source, store=store, port=settings.port, rows=rows)
    finally:
        source.stop(0)
        store.close()


@contextmanager
def cart(port, contexts=None, title="CART", called="ECG_GATEWAY", **options):
    """An association, which may have been rejected."""
    sop_classes = (VERIFICATION, waveform().SOPClassUID, COMMITMENT)
    contexts = contexts or [build_context(sop_class) for sop_class in sop_classes]
    association = AE(title).associate("127.0.0.1", port, contexts, called, **options)
    try:
        yield association
    finally:
        association.release()
