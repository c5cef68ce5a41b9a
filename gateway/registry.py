"""Every input kind and output format, a line each. A module is imported only when it is used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gateway.formats.common import sniff
from gateway.formats.strip_pack import is_strip_pack


@dataclass(frozen=True)
class Input:
    kind: str
    claims: Callable[[bytes], bool]
    reader: str
    """`module:function` that takes `(SourceFile, ReadOptions)` and gives a `Reading`."""


@dataclass(frozen=True)
class Output:
    media_type: str
    writers: Mapping[str, str]
    """File suffix to the `module:function` that takes `(Ecg, WriteOptions)` and gives the file's bytes."""
    of_reading: bool = False
    """The writer takes the whole `Reading` in place of the `Ecg`."""

    @property
    def suffix(self) -> str:
        return next(iter(self.writers))


_SCHILLER_ROOT = "com.xiriuz.sema.xml.schillerEDI.SchillerEDI"

# Tried in order. A reader passes a file on by raising OtherKindError.
INPUTS = (
    Input("wfdb", sniff.is_wfdb, "gateway.formats.wfdb.reader:read"),
    Input("dicom-waveform", sniff.is_dicom, "gateway.formats.dicom.reader:read"),
    Input("aecg", sniff.has_xml_root("AnnotatedECG"), "gateway.formats.aecg.reader:read"),
    Input("muse-xml", sniff.has_xml_root("RestingECG"), "gateway.formats.muse:read"),
    Input("philips-xml", sniff.has_xml_root("restingecgdata"), "gateway.formats.philips.reader:read"),
    Input("cardiosoft-xml", sniff.has_xml_root("CardiologyXML"), "gateway.formats.cardiosoft:read"),
    Input("schiller-xml", sniff.has_xml_root(_SCHILLER_ROOT), "gateway.formats.schiller:read"),
    Input("edf", sniff.is_edf, "gateway.formats.edf.reader:read"),
    Input("ishne", sniff.is_ishne, "gateway.formats.ishne:read"),
    Input("pdf-ecg", sniff.is_pdf_with_attachment, "gateway.formats.pdfecg.reader:read"),
    Input("vector-pdf", sniff.is_pdf, "gateway.printout.vector.reader:read"),
    Input("scan", sniff.is_picture, "gateway.printout.scan.reader:read"),
    Input("scp", sniff.is_scp, "gateway.formats.scp.reader:read"),
    Input("mfer", sniff.is_mfer, "gateway.formats.mfer.reader:read"),
    Input("apple-csv", sniff.is_apple_csv, "gateway.formats.apple_health:read"),
)

OUTPUTS = {
    "dicom": Output("application/dicom", {".dcm": "gateway.formats.dicom.writer:write"}),
    "aecg": Output("application/xml", {".aecg.xml": "gateway.formats.aecg.writer:write"}),
    "pdf-ecg": Output("application/pdf", {".ecg.pdf": "gateway.formats.pdfecg.writer:write"}),
    "dicom-pdf": Output("application/dicom", {".pdf.dcm": "gateway.formats.dicom_pdf:write"}),
    "scp": Output("application/octet-stream", {".scp": "gateway.formats.scp.writer:write"}),
    "wfdb": Output(
        "application/octet-stream",
        {
            ".hea": "gateway.formats.wfdb.writer:write_header",
            ".sig": "gateway.formats.wfdb.writer:write_signals",
        },
    ),
    "csv": Output("text/csv", {".csv": "gateway.formats.table:write_csv"}),
    "dat": Output("text/plain", {".dat": "gateway.formats.table:write_dat"}),
    "mat": Output("application/x-matlab-data", {".mat": "gateway.formats.matlab:write"}),
    "preview": Output("image/png", {".png": "gateway.formats.preview.writer:write"}, of_reading=True),
    "json": Output("application/json", {".json": "gateway.formats.json_report:write"}, of_reading=True),
}

KINDS = tuple(entry.kind for entry in INPUTS)


def is_claimed(data: bytes) -> bool:
    """Whether a reader would try it."""
    return is_strip_pack(data) or any(entry.claims(data) for entry in INPUTS)
