from pydicom.sr.codedict import Collection

from gateway.ecg.leads import LEAD_NUMBERS, numbered_lead
from gateway.ecg.record import QTC_FORMULAS, Measurement
from gateway.formats.common import mdc


def meanings(*groups):
    codes = (code for group in groups for code in Collection(f"CID{group}").concepts.values())
    return {code.value: code.meaning for code in codes}


def test_lead_numbers_are_dicoms():
    known = meanings(3001)
    spelt = {"-aVR": "−aVR", "CC5": "Chest lead per V5 and V5R", "CM5": "Chest-manubrium lead per V5"}
    for lead, number in LEAD_NUMBERS.items():
        meaning = known[f"2:{number}"].removeprefix("Lead ").replace(",", " ") + " "
        assert meaning.startswith(spelt.get(lead, lead) + " ")
    for code, meaning in known.items():
        if meaning.startswith("Derived Lead "):
            assert numbered_lead(int(code[2:])) == (meaning.split()[-1], True)


def test_intervals_and_axes_are_dicoms():
    known = meanings(3227, 3228, 3229)
    for name, term in mdc.MEASUREMENTS.items():
        if name.unit != "/min" and name not in QTC_FORMULAS:
            assert known[term.dicom].lower().removesuffix(" global") == term.name.lower()


def test_a_measurement_is_found_by_any_of_its_codes():
    assert set(Measurement) - set(mdc.MEASUREMENTS) == {Measurement.QTC_HODGES, Measurement.QTC_FRAMINGHAM}
    for code in ("147842", "2:16016", "MDC_ECG_HEART_RATE"):
        assert mdc.measurement_of(code) is Measurement.HEART_RATE
    assert mdc.measurement_of("MDC_ECG_TIME_PD_QTcF") is Measurement.QTC_FRIDERICIA
    assert mdc.measurement_of("2:15880") is Measurement.QTC_BAZETT
    assert mdc.name_of(Measurement.QTC_HODGES) == "QTc interval, Hodges"
