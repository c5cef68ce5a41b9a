"""Parcels and destinations, for testing a destination without the daemon."""

from datetime import UTC, datetime

from pydantic import TypeAdapter

from gateway import convert
from gateway.config.base import ValidationContext
from gateway.config.links import AnyDestination
from gateway.ecg.synthetic import synthetic_ecg
from gateway.outbound.base import Parcel
from gateway.pipeline.connections import new_destination
from gateway.registry import OUTPUTS


def parcel(ecg=None, format="dicom", **fields):
    ecg = ecg or synthetic_ecg()
    defaults = {
        "key": "0123456789ABCDEF0123",
        "ecg_id": 7,
        "created": datetime(2025, 3, 14, 9, 30, tzinfo=UTC),
        "format": format,
        "source": "inbox",
        "file_name": "ward/resting.pdf",
        "load_ecg": lambda: ecg,
    }
    if "data" not in fields:
        output = OUTPUTS[format]
        defaults |= {
            "data": convert.write(ecg, format),
            "media_type": output.media_type,
            "suffix": output.suffix,
        }
    return Parcel(**defaults | fields)


def destination(**settings):
    """From the keys that a configuration file would give."""
    return new_destination(TypeAdapter(AnyDestination).validate_python(settings, context=ValidationContext()))
