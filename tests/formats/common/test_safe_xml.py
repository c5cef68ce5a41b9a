import pytest

from gateway.ecg.errors import RefusedError
from gateway.formats.common import sniff
from gateway.formats.common.safe_xml import parse


def document(name, declared):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    return f'{declaration}<!-- <no> --><p:Root xmlns:p="urn:x"><p:Name Use="L"> {name} </p:Name></p:Root>'


@pytest.mark.parametrize(
    ("name", "declared", "actual"),
    [
        ("Müller", "UTF-8", "utf-8-sig"),
        ("Müller", "UTF-16", "utf-8"),
        ("Müller", "ISO-8859-1", "utf-8"),
        ("Šťastný", "windows-1250", "cp1250"),
        ("O’Neil", "ISO-8859-1", "cp1252"),
        ("山田", "Shift_JIS", "shift_jis"),
        ("髙橋", "Shift_JIS", "cp932"),
        ("王堃", "GB2312", "gbk"),
        ("山田", "ISO-2022-JP", "iso2022_jp"),
        ("山田", "UTF-8", "utf-16"),
        ("山田", None, "utf-16-be"),
        ("山田", "UTF-16", "utf-16-le"),
        ("山田", None, "utf-32"),
        ("Müller", "no-such-encoding", "utf-8"),
    ],
)
def test_any_encoding_gives_the_same_text(name, declared, actual):
    data = document(name, declared).encode(actual)
    root, notes = parse(data)
    assert (root.text("NAME"), root.one("name").get("use"), notes) == (name, "L", [])
    assert sniff.xml_root(data) == "Root"


@pytest.mark.parametrize("declared", ["UTF-8", None, "zlib"])
def test_a_guessed_code_page_is_noted(declared):
    root, notes = parse(document("Müller", declared).encode("cp1252"))
    assert root.text("name") == "Müller"
    assert "Windows-1252" in notes[0]


def test_a_stray_byte_does_not_garble_the_rest_of_utf_8():
    root, notes = parse("<a><b>Müller</b><c>".encode() + b"\xe9</c></a>")
    assert (root.text("b"), root.text("c"), len(notes)) == ("Müller", "\ufffd", 1)


def test_blank_lines_padding_and_control_characters_do_not_cost_the_file():
    root, _ = parse(b"\r\n" + document("a\x07b&#x1B;c&#10;d&#x0d;e", "UTF-8").encode() + b"\r\n\0\0\x1a")
    assert root.text("name") == "a\ufffdb\ufffdc\nd\re"


def test_a_dtd_is_never_loaded(tmp_path):
    (tmp_path / "own.dtd").write_text('<!ATTLIST a id CDATA "from the DTD"><!ENTITY e "text">')
    doctype = f'<!DOCTYPE a SYSTEM "{(tmp_path / "own.dtd").as_uri()}">'
    assert parse(f"{doctype}<a/>".encode())[0].get("id") is None
    for body in ("<a>1&e;2</a>", '<a id="1&e;2"/>'):
        with pytest.raises(RefusedError, match="entity"):
            parse((doctype + body).encode())


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE a [<!ENTITY e "text">]><a>&e;</a>', "declares entities"),
        ("<a>" * 101 + "</a>" * 101, "deeper than 100"),
        ("<a>" * 5000 + "</a>" * 5000, "deeper than 100"),
        ("<a>\n<b>", "cut short at line 2"),
        ("<a>" + "<b/>" * 2_000_000 + "</a>", "more than 2,000,000 tags"),
    ],
    ids=["entities", "deep", "very deep", "cut", "wide"],
)
def test_refusals_name_the_cause(text, reason):
    with pytest.raises(RefusedError, match=reason):
        parse(text.encode())


def test_a_bare_ampersand_is_text():
    root, _ = parse(b'<a x="R&D"><b>ST & T &amp; U &#38;</b><c><![CDATA[Q & R]]></c></a>')
    assert (root.get("x"), root.text("b"), root.text("c")) == ("R&D", "ST & T & U &", "Q & R")


def test_too_many_attributes_are_refused():
    with pytest.raises(RefusedError, match="attributes"):
        parse(b"<a %s/>" % b" ".join(b'A%d="1"' % number for number in range(300)))
