import pytest

from gateway.ecg.patient import Age
from gateway.ecg.record import Measurement
from gateway.formats.common import fields


@pytest.mark.parametrize("value", [-32768, -9999, -999, 9999, 19999, 29999, 32767, 65535, float("nan"), None])
def test_not_measured_is_absent(value):
    assert fields.measured(dict.fromkeys(Measurement, value)) == {}


def test_a_value_is_judged_by_what_its_measurement_can_be():
    assert set(fields.measured(dict.fromkeys(Measurement, 999))) == {"rr", "pp"}
    assert set(fields.measured(dict.fromkeys(Measurement, 0))) == {"p_axis", "qrs_axis", "t_axis"}
    extreme = {"heart_rate": 320, "atrial_rate": 625, "rr": 5200, "pr": 640, "qt": 1040, "t_axis": -74}
    assert fields.measured({Measurement(name): value for name, value in extreme.items()}) == extreme


def test_qtc_is_the_first_formulas_unless_it_is_given():
    formulas = {Measurement.QTC_BAZETT: 29999, Measurement.QTC_HODGES: 410, Measurement.QTC_FRIDERICIA: 405}
    assert fields.measured(formulas) == {"qtc": 410, "qtc_hodges": 410, "qtc_fridericia": 405}
    assert fields.measured({**formulas, Measurement.QTC: 420})[Measurement.QTC] == 420


@pytest.mark.parametrize(
    ("count", "unit", "age"),
    [
        ("58", "YEARS", Age(58)),
        ("6.5", "mo", Age(6, "months")),
        ("30", "hours", Age(1, "days")),
        ("58", None, Age(58)),
    ]
    + [(count, "a", None) for count in ("0", "999", "-1", "", None)],
)
def test_ages(count, unit, age):
    assert fields.age(count, unit) == age
