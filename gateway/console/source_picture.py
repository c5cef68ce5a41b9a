"""A PDF or scan as a picture to look at. It parses the user's file, so it runs in a child process."""

import io
from collections.abc import Iterator
from itertools import islice

from PIL import Image

from gateway import logs
from gateway.ecg.errors import RefusedError
from gateway.formats.common import sniff
from gateway.store.files import FileStore

PICTURED_KINDS = ("scan", "vector-pdf", "pdf-ecg")
_MOST_PAGES = 4
_LONGEST_SIDE = 3600
_PDF_ZOOM = 200 / 72
_GAP = 24


def draw_original(files: FileStore, digest: str, kind: str) -> bytes:
    """A JPEG of the first pages, one below the other. Raises `RefusedError`."""
    logs.silence_libraries()
    pages = []
    for page in islice(_pages(_content(files.get(digest)), kind), _MOST_PAGES):
        page.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
        pages.append(page)
    if not pages:
        raise RefusedError("It has no page with a picture.")
    size = max(page.width for page in pages), sum(page.height + _GAP for page in pages) - _GAP
    sheet, top = Image.new("RGB", size, "gainsboro"), 0
    for page in pages:
        sheet.paste(page, (0, top))
        top += page.height + _GAP
    stream = io.BytesIO()
    sheet.save(stream, "JPEG", quality=88, subsampling=0)
    return stream.getvalue()


def _content(data: bytes) -> bytes:
    if not sniff.is_dicom(data):
        return data
    from gateway.formats.dicom.wrapper import unwrap

    wrapped = unwrap(data)
    return wrapped.content if wrapped else data


def _pages(data: bytes, kind: str) -> Iterator[Image.Image]:
    if kind == "scan":  # As the reader sees it, since a rotation is counted from there.
        from gateway.printout.scan.decode import pages

        yield from map(Image.fromarray, pages(data))
        return
    from gateway.mupdf.pages import open_pdf

    with open_pdf(data) as pdf:
        for index, page in enumerate(pdf.pages()):
            yield Image.fromarray(pdf.render(index, _PDF_ZOOM)[0]).rotate(-page.rotation, expand=True)
