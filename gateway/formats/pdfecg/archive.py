"""The PDF/A-3u file around the pages: layers, attachments, colour profile and metadata."""

import hashlib
import io
import struct
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import deflate
from pikepdf import Array, Dictionary, Name, Object, Pdf, StreamDecodeLevel, String

from gateway.formats.aecg.codes import lead_code
from gateway.formats.pdfecg.canvas import Canvas
from gateway.formats.pdfecg.layers import POINTS_PER_MM, LayoutScale, TraceName
from gateway.formats.pdfecg.pictures import PIXEL_FORMATS, Picture
from gateway.formats.pdfecg.plot import TRACE_WIDTH, PlottedTrace
from gateway.formats.pdfecg.text.embedding import Fonts
from gateway.formats.pdfecg.wording import PRODUCER

_COMPRESSION = 6  # Of libdeflate. Level 10 saves a tenth and takes six times as long.
_TITLE = "ECG report"
_XMP = f"""<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:pdfaid="http://www.aiim.org/pdfa/ns/id/"
 xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:pdf="http://ns.adobe.com/pdf/1.3/">
<pdfaid:part>3</pdfaid:part><pdfaid:conformance>U</pdfaid:conformance>
<dc:title><rdf:Alt><rdf:li xml:lang="x-default">{_TITLE}</rdf:li></rdf:Alt></dc:title>
<pdf:Producer>{PRODUCER}</pdf:Producer>
</rdf:Description></rdf:RDF></x:xmpmeta>
<?xpacket end="w"?>"""


@dataclass(frozen=True)
class Attachment:
    name: str
    data: bytes
    media_type: str
    relationship: str
    description: str


@dataclass(frozen=True)
class ReportPage:
    canvas: Canvas
    traces: Sequence[PlottedTrace] = ()


@dataclass(frozen=True)
class PdfReport:
    pages: Sequence[ReportPage]
    fonts: Fonts
    scale: LayoutScale
    sequence_sets: int
    attachments: Sequence[Attachment]


def assemble(report: PdfReport) -> bytes:
    """The unsigned file. It holds no clock time and nothing random."""
    pdf = Pdf.new()
    layers = _Layers(
        pdf, report.scale, report.sequence_sets, [trace for page in report.pages for trace in page.traces]
    )
    font_resources = pdf.make_indirect(report.fonts.embed(pdf))
    for page in report.pages:
        _add_page(pdf, page, layers, font_resources)
    root = pdf.Root
    root.OCProperties = layers.properties()
    files = {each.name: _attach(pdf, each) for each in report.attachments}
    root.AF = Array(list(files.values()))
    listed = [item for name in sorted(files) for item in (String(name), files[name])]
    root.Names = Dictionary(EmbeddedFiles=Dictionary(Names=listed))
    root.OutputIntents = [
        Dictionary(
            Type=Name.OutputIntent,
            S=Name.GTS_PDFA1,
            OutputConditionIdentifier="sRGB IEC61966-2.1",
            DestOutputProfile=_stream(pdf, _srgb_profile(), N=3),
        )
    ]
    root.Metadata = pdf.make_stream(_XMP.encode(), Type=Name.Metadata, Subtype=Name.XML)
    root.ViewerPreferences = Dictionary(PrintScaling=Name("/None"))  # A millimetre must stay one on paper.
    root.Lang = "en"
    pdf.trailer.Info = pdf.make_indirect(Dictionary(Title=_TITLE, Producer=PRODUCER))
    output = io.BytesIO()
    pdf.save(
        output, force_version="1.7", deterministic_id=True, fix_metadata_version=False,
        stream_decode_level=StreamDecodeLevel.none,
    )  # fmt: skip
    return output.getvalue()


class _Layers:
    def __init__(
        self, pdf: Pdf, scale: LayoutScale, sequence_sets: int, traces: Sequence[PlottedTrace]
    ) -> None:
        def layer(name: object) -> Object:
            return pdf.make_indirect(Dictionary(Type=Name.OCG, Name=String(str(name))))

        self.main = layer(scale)
        self.sets = [layer(f"SEQUENCE_SET_{number}") for number in range(1, sequence_sets + 1)]
        self.traces = {trace: layer(name) for trace, name in zip(traces, _trace_names(traces), strict=True)}

    def properties(self) -> Dictionary:
        children: dict[int, list[Object]] = {}
        for trace, layer in self.traces.items():
            children.setdefault(trace.stretch.source.sequence_set, []).append(layer)
        order: list[Object] = [self.main]
        for number, layer in enumerate(self.sets):
            order += [layer, Array(children[number])] if number in children else [layer]
        every = [self.main, *self.sets, *self.traces.values()]
        return Dictionary(OCGs=every, D=Dictionary(Name="PDF-ECG", Order=order))


def _trace_names(traces: Sequence[PlottedTrace]) -> list[TraceName]:
    codes = [lead_code(trace.stretch.source.trace.lead) for trace in traces]
    totals, seen, names = Counter(codes), Counter[str](), []
    for code, trace in zip(codes, traces, strict=True):
        seen[code] += 1
        number = seen[code] if totals[code] > 1 else None
        names.append(TraceName(code, number, trace.stretch.first, 1, trace.stretch.stop - 1, trace.offset))
    return names


def _add_page(pdf: Pdf, page: ReportPage, layers: _Layers, fonts: Object) -> None:
    canvas = page.canvas
    properties = {"/Main": layers.main}
    contents = [_stream(pdf, b"/OC /Main BDC q\n%s\nQ EMC\n" % canvas.content())]
    for number, trace in enumerate(page.traces):
        group = trace.stretch.source.sequence_set
        properties |= {f"/S{group}": layers.sets[group], f"/T{number}": layers.traces[trace]}
        opening = b"/OC /S%d BDC /OC /T%d BDC q 0 0 0 RG %g w 1 J 1 j\n" % (group, number, TRACE_WIDTH)
        contents.append(_stream(pdf, opening + trace.path() + b"S Q EMC EMC\n"))
    size = (round(canvas.width * POINTS_PER_MM, 3), round(canvas.height * POINTS_PER_MM, 3))
    added = pdf.add_blank_page(page_size=size)
    added.obj.Contents = Array(contents)
    added.obj.Resources = Dictionary(Font=fonts, Properties=Dictionary(properties))
    if canvas.pictures:
        images = {name: _image(pdf, picture) for name, picture in canvas.pictures.items()}
        added.obj.Resources.XObject = Dictionary(images)


def _image(pdf: Pdf, picture: Picture) -> Object:
    space, bits = PIXEL_FORMATS[picture.mode]
    return _stream(
        pdf, picture.pixels, Type=Name.XObject, Subtype=Name.Image, Width=picture.columns,
        Height=picture.rows, ColorSpace=Name(space), BitsPerComponent=bits,
    )  # fmt: skip


def _attach(pdf: Pdf, attachment: Attachment) -> Object:
    checksum = hashlib.md5(attachment.data, usedforsecurity=False).digest()
    stream = _stream(
        pdf,
        attachment.data,
        Type=Name.EmbeddedFile,
        Subtype=Name(f"/{attachment.media_type}"),
        Params=Dictionary(Size=len(attachment.data), CheckSum=String(checksum)),
    )
    return pdf.make_indirect(
        Dictionary(
            Type=Name.Filespec,
            F=attachment.name,
            UF=attachment.name,
            Desc=attachment.description,
            AFRelationship=Name(f"/{attachment.relationship}"),
            EF=Dictionary(F=stream, UF=stream),
        )
    )


def _stream(pdf: Pdf, data: bytes, **entries: Any) -> Object:
    return pdf.make_stream(
        bytes(deflate.zlib_compress(data, _COMPRESSION)), Filter=Name.FlateDecode, **entries
    )


@cache
def _srgb_profile() -> bytes:
    from PIL import ImageCms

    profile = bytes(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    # Little CMS writes the present time into the header.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]
