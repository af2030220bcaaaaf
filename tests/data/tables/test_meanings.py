"""Tables whose columns say more than a time, a site and a value."""

import numpy as np
import pytest

import fmado_dist as fm

pytestmark = pytest.mark.filterwarnings("error::fmado_dist.errors.DataWarning")


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return fm.read_sites(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize("heading", ["date", "time", "month"])
def test_six_digits_are_a_year_and_a_month(read, heading):
    found = read(f"{heading},A", "198012,1", "198101,2")
    np.testing.assert_array_equal(found["time"], np.array(["1980-12", "1981-01"], "datetime64[s]"))


def test_a_water_year_dates_its_peak(read):
    found = read("water_year,month,day,A", "2001,12,31,9", "2002,3,1,4")
    assert found.to_pandas().to_dict() == {"A": {2001: 9, 2002: 4}}


def test_a_column_of_units_is_kept_and_a_day_of_the_year_is_no_site(read):
    assert read("station,date,value,unit", "A,2000-01-01,1,kn", "B,2000-01-01,2,kn").units == "kn"
    assert list(read("date,doy,A", "2000-01-01,1,5", "2000-01-02,2,6")["site"]) == ["A"]


@pytest.mark.parametrize(
    ("lines", "doubt"),
    [
        (["date,A", "190112,1", "190113,2"], "taken as numbers"),
        (["water_year,month,day,A", "2001,12,31,9", "2001,1,1,4"], "a year off"),
        (["station,date,value,unit", "A,2000-01-01,1,kn", "B,2000-01-01,2,m/s"], "different units"),
        (
            ["site,date,element,value", "A,2000-01-01,TX,1", "A,2000-01-02,RR,2"],
            "several variables",
        ),
        (
            ["year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec", "2000" + ",1" * 12],
            "each month",
        ),
    ],
)
def test_a_doubtful_reading_warns(read, lines, doubt):
    with pytest.warns(fm.DataWarning, match=doubt):
        read(*lines)
