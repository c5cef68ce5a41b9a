"""The pixels of a DICOM image as a picture file, dark on light as a viewer shows them."""

from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydicom import Dataset
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import iter_pixels
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.units import MM_PER_INCH
from gateway.formats.dicom.parsing import number, numbers, text

_PLAUSIBLE_DPI = (20, 5000)


def picture_of(dataset: Dataset) -> bytes:
    """A PNG, or a TIFF where there are several frames. Both are lossless."""
    _require_sane_size(dataset)
    first, *rest = (_image(dataset, frame) for frame in _frames(dataset))
    dpi = _dpi(dataset)
    options: dict[str, Any] = {"dpi": dpi} if dpi else {}
    buffer = BytesIO()
    if rest:
        first.save(buffer, "TIFF", save_all=True, append_images=rest, compression="packbits", **options)
    else:  # The next step decodes it again, so time counts and size does not.
        first.save(buffer, "PNG", compress_level=0, **options)
    return buffer.getvalue()


def _require_sane_size(dataset: Dataset) -> None:
    pixels = (number(dataset, "Rows") or 0) * (number(dataset, "Columns") or 0)
    frames = number(dataset, "NumberOfFrames") or 1
    pixel_bytes = (number(dataset, "SamplesPerPixel") or 1) * max(
        (number(dataset, "BitsAllocated") or 8) / 8, 1
    )
    if frames > limits.PAGES:
        raise RefusedError(f"The DICOM image has more than {limits.PAGES} frames.")
    if pixels > limits.PIXELS_PER_PAGE or pixels * frames * pixel_bytes > limits.DECOMPRESSED_BYTES:
        raise RefusedError("The DICOM image has more pixels than the limit allows.")


def _frames(dataset: Dataset) -> list[NDArray[Any]]:
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = (
            ImplicitVRLittleEndian if is_implicit else ExplicitVRLittleEndian
        )
    try:
        return list(iter_pixels(dataset))
    except (RuntimeError, ValueError, AttributeError, OSError) as error:
        syntax = UID(str(dataset.file_meta.TransferSyntaxUID)).name[:80]
        raise RefusedError(f"The pixels of the DICOM image ({syntax}) could not be decoded.") from error


def _image(dataset: Dataset, frame: NDArray[Any]) -> Image.Image:
    """pydicom has already turned YBR into RGB."""
    photometric = text(dataset, "PhotometricInterpretation")
    if photometric == "PALETTE COLOR":
        frame = apply_color_lut(frame, dataset)[..., :3]
    if frame.dtype != np.uint8 or (photometric != "PALETTE COLOR" and number(dataset, "BitsStored") != 8):
        frame = _eight_bits(frame)
    is_inverse = photometric == "MONOCHROME1" or text(dataset, "PresentationLUTShape") == "INVERSE"
    return Image.fromarray(255 - frame if is_inverse else frame)


def _eight_bits(frame: NDArray[Any]) -> NDArray[np.uint8]:
    """From the darkest to the lightest value: few images fill the range that they declare."""
    low, high = float(frame.min()), float(frame.max())
    if low == high:
        return np.full(frame.shape, 255, np.uint8)
    return np.rint((frame.astype(np.float32) - low) * (255 / (high - low))).astype(np.uint8)


def _dpi(dataset: Dataset) -> tuple[float, float] | None:
    spacing = numbers(dataset, "NominalScannedPixelSpacing") or numbers(dataset, "PixelSpacing")
    dpi = [MM_PER_INCH / millimetres for millimetres in spacing if millimetres > 0]
    if len(dpi) != 2 or not all(_PLAUSIBLE_DPI[0] <= value <= _PLAUSIBLE_DPI[1] for value in dpi):
        return None
    return dpi[1], dpi[0]  # DICOM gives the distance between rows first.
