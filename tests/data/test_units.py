import pytest

from fmado_dist.data.units import conversion, metres_per_second

SPELLINGS = {
    1.0: ["m s**-1", "m s-1", "ms-1", "M/S", "metres per second", "m.s^-1", "m s⁻¹", "meter/sec"],
    0.1: ["0.1m/s", "0.1 m s-1", "0,1 m/s", "1/10 m/s", "tenths of meters per second"],
    1 / 3.6: ["km/h", "km h-1", "kph", "kilometres per hour", "km hr**-1"],
    1852 / 3600: ["knots", "kt", "kn", "Kts", "nautical_mile hour-1"],
    0.44704: ["mph", "miles per hour", "mi/h"],
    0.01: ["cm s-1"],
    0.3048: ["ft/s"],
    None: ["", "m", "K", "ms", "m s-2", "m2 s-1", "Beaufort", "1", "0 m/s"],
}


@pytest.mark.parametrize("factor", SPELLINGS)
def test_speeds_in_any_spelling(factor):
    for units in SPELLINGS[factor]:
        assert metres_per_second(units) == factor, units


def test_conversions():
    assert conversion("degC", "K") == (1, 273.15)
    assert conversion("°F", "degrees_Celsius") == pytest.approx((5 / 9, -160 / 9))
    assert conversion("m", "mm") == (1000, 0)
    assert conversion("W m**-2", "W m-2") == (1, 0)
    assert conversion("K", "mm") is None
