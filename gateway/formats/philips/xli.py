"""XLI, the compression of Philips ECGs: for each lead, second differences packed by 10-bit LZW."""

import struct

import numpy as np
from numpy.typing import NDArray

from gateway.ecg.errors import RefusedError

_HEADER = struct.Struct("<I2xh")
_CODE_BITS = 10
_END_CODE = 2**_CODE_BITS - 1
_BIAS = 64
_DAMAGED = "The XLI-compressed samples are damaged or cut short."


def decode(data: bytes, leads: int, samples: int) -> list[NDArray[np.int64]]:
    """The first `samples` of each lead. The work is bounded by that number, whatever the data hold."""
    rows, offset = [], 0
    for _ in range(leads):
        if offset + _HEADER.size > len(data):
            raise RefusedError(_DAMAGED)
        size, first = _HEADER.unpack_from(data, offset)
        offset += _HEADER.size + size
        # Devices store a little more than they state, but never twice as much.
        packed = _inflate(data[offset - size : offset], most=4 * samples)
        if offset > len(data) or len(packed) + 1 < 2 * max(samples, 3):
            raise RefusedError(_DAMAGED)
        rows.append(_integrate(packed, first)[:samples])
    return rows


def _inflate(chunk: bytes, most: int) -> bytes:
    bits = np.unpackbits(np.frombuffer(chunk[: 2 * most], np.uint8))
    codes = (
        bits[: len(bits) // _CODE_BITS * _CODE_BITS].reshape(-1, _CODE_BITS)
        @ 2 ** np.arange(_CODE_BITS)[::-1]
    )
    table = [bytes([byte]) for byte in range(256)]
    out, previous = bytearray(), b""
    for code in codes.tolist():
        if code == _END_CODE:
            break
        if code > len(table) or (code == len(table) and not previous) or len(out) > most:
            raise RefusedError(_DAMAGED)
        string = table[code] if code < len(table) else previous + previous[:1]
        if previous and len(table) < _END_CODE:
            table.append(previous + string[:1])
        out += string
        previous = string
    return bytes(out)


def _integrate(packed: bytes, first: int) -> NDArray[np.int64]:
    """All high bytes come before all low bytes. Two samples lead; each difference stands one place early."""
    high, low = np.frombuffer(packed + b"\0" * (len(packed) % 2), np.uint8).astype(np.int64).reshape(2, -1)
    words = (high << 8 | low).astype(np.int16).astype(np.int64)
    second = np.concatenate(([words[1] - words[0], -first], _BIAS - words[2:-1]))
    values = np.cumsum(np.concatenate((words[:1], np.cumsum(second))))
    return values.astype(np.int16).astype(np.int64)
