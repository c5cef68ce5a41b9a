from datetime import date, datetime

import numpy as np
import pytest
import sierraecg
from hypothesis import given, settings

from gateway.ecg import limits
from gateway.ecg.errors import RefusedError
from gateway.ecg.patient import Age, Patient
from gateway.ecg.record import Measurement
from gateway.formats.philips import reader as philips
from tests.support.needs import corpus
from tests.support.records import assert_read_or_refused, mutations, read_with
from tests.support.vendor_files import XML_VALUES, digits_of, philips_xml

DIGITS = digits_of(3, 5)


@pytest.mark.parametrize("version", ["1.03", "1.04", "1.04.02"])
@pytest.mark.parametrize("compression", ["XLI", "Uncompressed"])
def test_everything_in_the_file_is_read(version, compression):
    ecg = read_with(philips, philips_xml(DIGITS, version, compression).encode("utf-16")).ecg
    for lead, digits in DIGITS.items():
        np.testing.assert_array_equal(ecg.longest(lead).samples, digits * 5)
    np.testing.assert_array_equal(ecg.medians[0].samples, DIGITS["II"][:400] * 5)
    assert ecg.patient == Patient("0042", "Müller", None, date(1950, 1, 2), "F")
    assert ecg.acquisition.time == datetime(2024, 3, 4, 9, 26, 53)
    assert ecg.measurements == {Measurement.HEART_RATE: 68, Measurement.QRS: 92}
    assert (ecg.statements, ecg.confirmed) == (("Sinus rhythm (rate 60-99)",), False)
    assert [(mark.start, mark.end) for mark in ecg.marks] == [(0.4, 0.492)]
    assert ecg.provenance.notes == ()


def with_tags(status="Await confirm", stat="False", **before):
    """Each text goes in front of the first element of its name."""
    text = philips_xml(DIGITS).replace("Await confirm", status)
    text = text.replace("<dataacquisition ", f'<dataacquisition statflag="{stat}" ')
    for name, tags in before.items():
        text = text.replace(f"<{name}>", f"{tags}<{name}>", 1)
    return read_with(philips, text.encode()).ecg


def test_what_stands_beside_the_statements_is_kept():
    ecg = with_tags(
        "Confirmed",
        "True",
        qrsdur="<qtcb>417</qtcb><qtcf>394</qtcf><print>9999</print>",
        statement="<mdsignatureline>Confirmed by: Roe, Ann</mdsignatureline>"
        '<confirmingclinician id="7">Roe, Ann</confirmingclinician><severity>- ABNORMAL ECG -</severity>',
        dateofbirth="<weeks>3</weeks>",
    )
    assert ecg.measurements == {
        "heart_rate": 68,
        "qrs": 92,
        "qtc": 417,
        "qtc_bazett": 417,
        "qtc_fridericia": 394,
    }
    assert ecg.statements == ("Sinus rhythm (rate 60-99)", "- ABNORMAL ECG -")
    assert (ecg.confirmed_by, ecg.other_text) == ("Roe, Ann", ("Confirmed by: Roe, Ann",))
    assert (ecg.urgent, ecg.patient.age) == (True, Age(3, "weeks"))
    assert not with_tags().urgent


@pytest.mark.parametrize(("text", "paced"), [("Paced", True), ("Non paced", False), ("Unknown", None)])
def test_pacing_status(text, paced):
    assert with_tags(sex=f"<pacestatus>{text}</pacestatus>").paced is paced


@pytest.mark.parametrize(("text", "kept"), [("STD", None), ("Unknown", None), ("EASI", "EASI")])
def test_only_a_non_standard_placement_is_kept(text, kept):
    ecg = with_tags(samplingrate=f"<electrodeplacement>{text}</electrodeplacement>")
    assert ecg.acquisition.electrode_placement == kept


def test_the_last_second_is_dropped_when_it_holds_the_pulse():
    pulse = np.repeat([0, 200, 0], [50, 100, 50])
    digits = {lead: np.concatenate((row[:-200], pulse)) for lead, row in DIGITS.items()}
    ecg = read_with(philips, philips_xml(digits).encode()).ecg
    assert ecg.duration == 2
    assert "calibration pulse" in ecg.provenance.notes[0]


def test_xli_agrees_with_the_sierraecg_package(tmp_path):
    (tmp_path / "own.xml").write_text(philips_xml(DIGITS), encoding="utf-8")
    for path in (tmp_path / "own.xml", corpus("digital/philips_104_utf16.xml")):
        ecg = read_with(philips, path.read_bytes()).ecg
        for lead in sierraecg.read_file(str(path)).leads:
            ours = ecg.longest(lead.label).samples
            np.testing.assert_array_equal(ours, lead.samples[: len(ours)] * 5.0)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (">1.04<", ">2.00<", "version 2.00"),
        ('"XLI"', '"TLC"', "compression TLC"),
        ('channel="3000"', 'channel="4000"', "damaged or cut short"),
        ('channel="3000"', 'channel="500"', "damaged or cut short"),
        ('channel="3000"', 'channel="9000000000"', "limit"),
        ("<resolution>5", "<resolution>", "amplitude scale"),
    ],
)
def test_what_cannot_be_decoded_is_refused_by_name(old, new, reason):
    with pytest.raises(RefusedError, match=reason):
        read_with(philips, philips_xml(DIGITS).replace(old, new).encode())


@pytest.mark.parametrize("pattern", [XML_VALUES, None], ids=["values", "bytes"])
def test_a_mutated_file_is_read_or_refused(pattern):
    @settings(max_examples=100)
    @given(mutations(philips_xml(digits_of(0.1, 5)).encode(), pattern))
    def check(data):
        assert_read_or_refused(philips, data)

    check()


def test_too_many_samples_are_refused_before_parsing(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 1000)
    with pytest.raises(RefusedError, match="limit"):
        read_with(philips, b"<restingecgdata>" + b"AAAA" * 700)
