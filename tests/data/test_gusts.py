import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fmado_dist.data.gusts import sampling_cautions, variable_cautions

ARCO = "10m_wind_gust_since_previous_post_processing"


def wind(name, start="2000-01-01", hours=1, **attrs):
    times = pd.date_range(start, periods=3, freq=f"{hours}h")
    return xr.DataArray(np.ones(3), {"time": times}, name=name, attrs=attrs)


def test_winds_that_are_no_maximum_gusts():
    names = ["i10fg", "instantaneous_10m_wind_gust", "wind_speed", "si10", "sfcWindmax", "uas"]
    weaker = [wind(name) for name in (*names, "u10", "10m_v_component_of_wind")]
    weaker += [wind("a", standard_name="eastward_wind"), wind("a", long_name="Mean wind speed")]
    weaker += [wind("gust", cell_methods="time: point"), wind("gust", GRIB_stepType="instant")]
    for values in weaker:
        assert "is not the hourly maximum gust" in variable_cautions(values)[0]
    gusts = [wind(name) for name in ("fg10", ARCO, "wsgsmax", "value", None)]
    gusts += [wind("wind_speed", standard_name="wind_speed_of_gust")]
    gusts += [wind("gust", cell_methods="area: mean time: maximum")]
    for values in gusts:
        assert variable_cautions(values) == []


@pytest.mark.parametrize(
    ("name", "start", "hours", "attrs", "is_too_low"),
    [
        ("fg10", "2000-01-01", 1, {"stamp": "end"}, False),
        (ARCO, "2000-01-01", 6, {}, True),
        ("fg10", "2000-01-01 12:00", 24, {}, True),
        ("fg10", "2000-01-01", 24, {"stamp": "end"}, True),
        ("fg10", "2000-01-01", 24, {"stamp": "end", "cell_methods": "time: maximum"}, False),
        ("fg10", "2000-01-01 11:30", 24, {"interval_seconds": "82800"}, False),
        ("fg10", "2000-01-01", 744, {"stamp": "end"}, False),
        ("fg10", "2000-01-01", 8760, {"season": "Jan-Dec"}, False),
        ("wsgsmax", "2000-01-01 12:00", 24, {}, False),
        ("wsgsmax", "2000-01-01", 6, {"interval_seconds": "3600"}, True),
        ("fg10", "2000-01-01", 6, {"long_name": "Gust in the last 6 hours"}, False),
        ("t2m", "2000-01-01", 6, {}, False),
    ],
)
def test_gusts_that_cover_less_than_their_step(name, start, hours, attrs, is_too_low):
    cautions = sampling_cautions(wind(name, start, hours, **attrs), 3600 * hours)
    assert bool(cautions) == is_too_low
