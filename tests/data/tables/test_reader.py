import datetime

import numpy as np
import openpyxl
import pytest
import xarray as xr
from helpers import real_sites

import fmado_dist as fm
from fmado_dist.data.tables import cells, files

CLEAN = "year,007,Zürich\n1971,2.5,\n1972,3,-1.25\n1974,,1200.5\n"
EXPECTED = xr.DataArray(
    [[2.5, np.nan], [3, -1.25], [np.nan, 1200.5]],
    {"time": [1971, 1972, 1974], "site": ["007", "Zürich"]},
)


@pytest.fixture
def read(tmp_path):
    def read(content, stations=None, **options):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        if stations:
            (tmp_path / "s.csv").write_bytes(stations.encode())
        return fm.read_sites(tmp_path / "t.csv", stations and tmp_path / "s.csv", **options)

    return read


SAVED_OTHERWISE = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Sea levels, by year, in m\nSource:,harbour office\n\n" + CLEAN,
    "padded title": "Sea levels,,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces and case": CLEAN.replace(",", " , ").replace("year", " YEAR"),
    "missing words": "year,007,Zürich\n1971,2.5,NA\n1972,3,−1.25\n1974,-,1200.5\n",
    "row names": '"","007","Zürich","year"\n"1",2.5,NaN,1971\n"2",3,-1.25,1972\n"3",NA,1200.5,1974',
    "write.table": '"year" "007" "Zürich"\n"1" 1971 2.5 NA\n"2" 1972 3 -1.25\n"3" 1974 NA 1200.5',
    "unnamed index": CLEAN.replace("year", ""),
    "seasons": "Season,007,Zürich\n1974/75,,1200.5\n1971/72,2.5,\n1972/73,3,-1.25\n",
    "spaces alone": "year  007 Zürich\n1971  2.5 NA\n1972  3   -1.25\n1974  NA  1200.5\n",
    "long": "Station,Year,mm\n007,1971,2.5\nZürich,1972,-1.25\n007,1972,3\nZÜRICH,1974,1200.5\n",
}


@pytest.mark.parametrize("name", SAVED_OTHERWISE)
def test_files_as_people_save_them(read, name):
    xr.testing.assert_equal(read(SAVED_OTHERWISE[name]), EXPECTED)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    path = tmp_path / "t.xlsx"
    rows = [["Sea levels"], [], ["Year", 7, "Zürich"], [1971, 2.5], [1972, "3", -1.25]]
    for row in [*rows, [1974, "#N/A", 1200.5]]:
        book.active.append(row)
    book.active["B3"].number_format = "000"
    book.save(path)
    xr.testing.assert_equal(fm.read_sites(path), EXPECTED)

    daily = book.create_sheet("daily")
    for row in [["date", "a"], [datetime.date(2001, 2, 3), 1], [datetime.datetime(2001, 2, 4), 2]]:
        daily.append(row)
    book.save(path)
    with pytest.raises(fm.InputError, match="choose one with the `sheet` option"):
        fm.read_sites(path)
    assert fm.read_sites(path, sheet="daily")["time"].dt.day.values.tolist() == [3, 4]
    daily["B2"] = "=1+1"
    book.save(path)
    with pytest.raises(fm.InputError, match="cell B2: a formula has no stored result"):
        fm.read_sites(path, sheet="daily")


@pytest.mark.parametrize(
    "dates",
    [
        ("2001-02-03", "2001-02-13"),
        ("20010203", "20010213"),
        ("2001/2/3 00:00", "2001/2/13 00:00"),
        ("03.02.2001", "13.02.2001"),
        ("2/3/2001 12:00:00 AM", "2/13/2001 12:00:00 AM"),
        ("3-Feb-2001", "13th February 2001"),
        ('"Sat, Feb 3, 2001"', '"Feb 13, 2001"'),
        ("2001-02-03T00:00:00+01:00", "2001-02-13T00:00:00Z"),
    ],
    ids=str,
)
def test_date_spellings(read, dates):
    found = read(f"Date,a\n{dates[0]},1\n{dates[1]},2\n")["time"].values
    assert found.astype("datetime64[h]").astype(str).tolist() == ["2001-02-03T00", "2001-02-13T00"]


def test_time_is_never_a_site(read):
    assert read("year,month,day,a\n2001,2,3,1\n2001,2,4,2")["time"].dt.day.values.tolist() == [3, 4]
    two_times = read("a,year,date\n1,2001,2001-02-03\n2,2001,2001-02-04")
    assert two_times["site"].values.tolist() == ["a"]
    with pytest.warns(fm.DataWarning, match="'rok' is taken as the time"):
        assert read("a,rok\n1,2001\n2,2002\n3,2003")["site"].values.tolist() == ["a"]
    assert read("a,b\n1.5,2\n3,4")["time"].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,a\n01/02/2003,1\n02/02/2003,2", "row 2, column 'date'.*day or the month first"),
        ("date,a\n13/02/2003,1\n02/14/2003,2", "row 3.*month first, but"),
        ("date,a\n01/02/03,1\n02/02/03,2", "four-digit year"),
        ("date,a\n2003-02-28,1\n2003-02-30,2", "row 3.*not a day of the calendar"),
        ("date,a\n36526,1\n36527,2", "spreadsheet's day number"),
        (CLEAN + "\n1972,1,1", "row 6, column 'year': '1972' repeats row 3"),
        (CLEAN + "Mean,1,1", "row 5, column 'year': 'Mean' is not a year"),
        (CLEAN + "1975,1,approx 4", "row 5, column 'Zürich': 'approx 4' is not a number"),
        (CLEAN + "1975,inf,1", "row 5, column '007'"),
        (CLEAN + "1975,1,1,1", "row 5, column 4.*no heading"),
        (CLEAN + '1975,"1,1\n1976,1,1\n1977,1,1\n', "row 5: a quotation mark"),
        ("year;a\n1971;1,5\n1972;2.5", "row 2.*decimal comma, but '2.5'"),
        ('year,a\n1971,"1,234"\n1972,999', "row 2.*`decimal` option"),
        ("year,a,A\n1971,1,2\n1972,1,2", "columns 2 and 3"),
        ("1971,1.5,2\n1972,1,2\n1973,1,2", "no header"),
        ("site,year,v\na,1971,1\na,1971,2", "row 3.*repeats the site and time of row 2"),
        ("site,year,v,w\na,1971,1,2\nb,1971,1,2", "`value` option"),
        ("site,low,high\na,1,2\nb,1,2", "none of times"),
        ("year,Москва\n1971,1\n1972,2".encode("cp1251"), "row 1.*`encoding` option"),
        ("year,a\n", "no rows of data"),
        (b"\x89PNG\0\0\1", "not a table|encoding"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(fm.InputError, match=f"t.csv.*({message})"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    found = read('date,a,note\n01/02/2003,"1,234",x\n', dayfirst=True, decimal=",", sites="A")
    assert found["time"].dt.month.item() == 2
    assert found.item() == 1.234
    with pytest.raises(fm.InputError, match="Did you mean 'Zürich'"):
        read(CLEAN, sites=["Zurich"])


def test_codes_for_missing_values(read):
    coded = "year,007,Zürich\n1971,2.5,-999.0\n1972,3,-1.25\n1974,?,1200.5\n"
    xr.testing.assert_equal(read(coded, missing=[-999, "?"]), EXPECTED)
    with pytest.warns(fm.DataWarning, match="holds -999 1 times"):
        assert read(coded, missing="?").min() == -999
    with pytest.warns(fm.DataWarning, match=r"1 rows end early \(first: row 2\)"):
        xr.testing.assert_equal(read(CLEAN.replace("2.5,", "2.5")), EXPECTED)


def test_stations(read):
    stations = "ID;Latitude;LON;Name;Slope\nzürich;47,4;8,5;Fluntern;2\nother;;;;\n007;1;2;Bond;3\n"
    found = read(CLEAN, stations)
    assert found["lon"].values.tolist() == [2, 8.5]
    assert found["lat"].values.tolist() == [1, 47.4]
    assert found["alt"].isnull().all()
    assert found["slope"].values.tolist() == [3, 2]
    for old, new, message in [
        ("007;1", "007;", "row 4, column 'Latitude': station '007' has no coordinate"),
        ("007;", "7;", "no station '007': '7' differs by leading zeros"),
        ("other", "007", "row 4.*also in row 3"),
        ("LON", "east", "no column 'lon'"),
    ]:
        with pytest.raises(fm.InputError, match=f"s.csv.*{message}"):
            read(CLEAN, stations.replace(old, new))


@pytest.mark.parametrize(("module", "limit"), [(files, "MAX_BYTES"), (cells, "MAX_CELLS")])
def test_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(fm.InputError, match="the limit"):
        read(CLEAN)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "shape", "missing"),
    [
        ("wind_maxima", (42, 35), 405),
        ("rainfall_maxima", (47, 79), 0),
        ("ushcn_summer_maxima", (100, 424), 138),
        ("precipfrance_weekly_maxima", (228, 92), 0),
    ],
)
def test_real_tables(name, shape, missing):
    found = real_sites(name)
    assert found.shape == shape
    assert found.isnull().sum() == missing
    assert found["lon"].notnull().all()


def test_no_column_or_row_is_lost_silently(read):
    assert read('"a" "b"\n"1" 15 20\n"2" 30 40\n"3" 35 41').sel(site="a").sum() == 80
    with pytest.raises(fm.InputError, match="no heading"):
        read("year,a,,b\n2000,10,731,2\n2001,3,415,4\n2002,3,598,4")
    with pytest.warns(fm.DataWarning, match="taken as the sites' ids"):
        read("15,20\n30,40\n12,41")
    named_like_time = "year,Day,Dover\n2000,1.5,2\n2001,3.5,4"
    with pytest.warns(fm.DataWarning, match="'Day' is named like a time"):
        read(named_like_time)
    assert read(named_like_time, sites=["Day"]).values.tolist() == [[1.5], [3.5]]


def test_warnings_point_at_the_users_call(read):
    with pytest.warns(fm.DataWarning) as caught:
        read("rok,a,b\n2001,1\n2002,2,-999\n2003,3,4")
    assert [warning.filename for warning in caught] == [__file__] * 3
