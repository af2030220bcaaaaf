"""Notes around the data, agencies' layouts, several files, and large ones. All data are made up."""

import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fmado_dist as fm
from fmado_dist.data.tables import files
from fmado_dist.data.tables.rows import bulk, pieces
from fmado_dist.data.tables.stations import read_stations

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "1971,2.5,4\n1972,3.5,5\n1973,1.5,6\n"
PLAIN = "year,A,B\n" + ROWS
EXPECTED = xr.DataArray(
    [[2.5, 4], [3.5, 5], [1.5, 6]], {"time": [1971, 1972, 1973], "site": ["A", "B"]}
)
FRAME = EXPECTED.to_pandas().rename_axis(index="year", columns="station")
TWO_VARIABLES = pd.concat({"rain": FRAME, "wind": FRAME * 2}, axis=1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fm.read_sites(path, **options)

    return read


def times(array):
    return array["time"].values.astype("datetime64[m]").astype(str).tolist()


SAME_TABLE = {
    "many comments": "# the year of note 12, or 13\n" * 400 + PLAIN,
    "long preamble": "Gauge 12 was moved\n" * 400 + PLAIN,
    "citation": "J. of Puddles, 12, 101-117.\n\n" + PLAIN,
    "keys and values": "station,Dover,UK\nheight,12,m\n" + PLAIN,
    "comments inside": PLAIN.replace("\n1972", '\n# moved, "by 3 m\n#again\n1972') + "# end\n",
    "commented header": "# made up\n# year,A,B\n#\n" + ROWS,
    "commented header, spaces": ("# one per year\n# " + PLAIN).replace(",", " "),
    "prose, spaces": ("In the year\nall was made up\n" + PLAIN + "End of file\n").replace(",", " "),
    "units": "year,A,B\n,mm,mm\n" + ROWS,
    "widths": "year,A,B\n4d,8n,8n\n" + ROWS,
    "rule": "year A B\n---- --- ---\n" + ROWS.replace(",", " "),
    "footer": PLAIN + '\nNOTE\n"Made up, in 2020."\nSource: nobody,,\n',
    "repeated header": PLAIN.replace("\n1972", "\nyear,A,B\n1972"),
    "tabs and spaces": "year A\tB\n1971\t2.5  4\n1972 3.5\t\t5\n1973\t1.5\t6\n",
    "spaces, then a tab": "year A\tB\n1971 2.5\t4\n1972 3.5\t5\n1973 1.5\t6\n",
    "R's row names": '"A" "B"\n"1971" 2.5 4\n"1972" 3.5 5\n"1973" 1.5 6\n',
    "pandas' levels": TWO_VARIABLES[["rain"]].to_csv(),
    "unnamed index": TWO_VARIABLES[["rain"]].rename_axis(index=None).to_csv(),
    "sites above": TWO_VARIABLES[["rain"]].swaplevel(axis=1).to_csv(),
    "unnamed levels": TWO_VARIABLES[["rain"]].rename_axis(columns=[None, None]).to_csv(),
    "stations as rows": FRAME.T.to_csv(),
    "unnamed stations": FRAME.T.rename_axis(index=None).to_csv(),
    "R's stations as rows": '"X1971" "X1972" "X1973"\n"A" 2.5 3.5 1.5\n"B" 4 5 6\n',
    "rows with places": "id,lon,lat,1971,1972,1973\nA,1,2,2.5,3.5,1.5\nB,1,3,4,5,6\n",
    "flags": "year,A,A_flag,B,Q_B,lat\n1971,2.5,E,4,0,51\n1972,3.5,,5,1,51\n1973,1.5,,6,0,51\n",
    "dated peaks": "station,water year,date,peak\n"
    + "".join(
        f"{site},{year},{year - 1}-11-0{day},{FRAME.loc[year, site]}\n"
        for day, site in enumerate("AB", 1)
        for year in FRAME.index
    ),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_same_table_in_other_layouts(read, name):
    xr.testing.assert_equal(read(SAME_TABLE[name]), EXPECTED)


def test_options_are_never_ignored(read, tmp_path):
    cluttered = "1,2,3\nyear,A,B\nold,1,1\n" + ROWS + "Mean,2.5,5\n\n"
    found = read(cluttered, skip_rows=1, skip_after_header=1, skip_footer=1, missing=None)
    xr.testing.assert_equal(found, EXPECTED)
    xr.testing.assert_equal(read(TWO_VARIABLES.to_csv(), value="wind"), 2 * EXPECTED)
    xr.testing.assert_equal(read(PLAIN, value="B"), EXPECTED.sel(site=["B"]))
    for option, message in [("value", "unknown column"), ("sheet", "not a workbook")]:
        with pytest.raises(fm.InputError, match=message):
            read(PLAIN, **{option: "x"})
    with pytest.raises(fm.InputError, match="number of rows"):
        read(PLAIN, skip_rows=-1)
    with pytest.raises(fm.InputError, match="Did you mean 'decimal'"):
        read_stations(tmp_path / "t.txt", decimals=",")


def test_rows_of_gaps_are_not_notes(read):
    assert read("date,A\nFeb 3 2001,1\nFeb 4 2001,\n").sizes["time"] == 2
    assert read("a b\n--- ---\n1.5 2\n3 4\nM T\n", missing=["---", "M", "T"]).sizes["time"] == 4


def test_units_and_blocks(read):
    assert read("year,A,B\n,m3/s,m3/s\n" + ROWS).attrs == {"units": "m3/s"}
    assert read("site,year,gust [kt]\nA,1971,3\nA,1972,4").attrs == {"units": "kt"}
    assert read("year,A (Kent),B (Kent)\n" + ROWS).attrs == {}
    assert read("Weeks,A\n1,2.5\n2,3.5").attrs == {"block": "week"}
    with pytest.warns(fm.DataWarning, match="different units"):
        assert read("year,A (mm),B (in)\n" + ROWS).attrs == {}


def test_a_bare_series_is_named_after_its_file(read):
    found = read("# made up, by year\n 1971  0.5\n 1972  0.7\n 1973 -0.1\n")
    assert found.sel(site="t").values.tolist() == [0.5, 0.7, -0.1]


@pytest.mark.parametrize(
    "content",
    [
        "year,month,day,hour,A\n2300,2,3,23,1\n2300,2,3,24,2\n",
        "YYYY MM DD hh mm A\n2300 02 03 23 00 1\n2300 02 04 00 00 2\n",
        "date,hhmm,A\n2300-02-03,2300,1\n2300-02-04,0,2\n",
        "year,doy,hour,A\n2300,34,23,1\n2300,35,0,2\n",
        "date,A\n2300020323,1\n2300020400,2\n",
        "date,A\n230002032300,1\n230002040000,2\n",
        "date,A\n2300-02-03 23:00,1\n2300-02-04 00:00,2\n",
    ],
)
def test_hours_and_late_years(read, content):
    found = read(content)
    assert times(found) == ["2300-02-03T23:00", "2300-02-04T00:00"]
    assert found["site"].values.tolist() == ["A"]


def dly_line(element):
    return "ZZC00000001200102" + element + "   12  7-9999      34  7" + "-9999   " * 28 + "\n"


# Each has 12, a gap and 34, on the first three days of February 2001.
AGENCY_FILES = {
    "USGS daily": (
        "# made up\nagency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\n",
        "USGS\t0999\t2001-02-0{}\t{}\tA\n",
        "Ice",
        None,
        "0999",
    ),
    "USGS peaks": (
        "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\tag_dt\n"
        "5s\t15s\t10d\t6s\t8s\t33s\t8s\t10d\n",
        "USGS\t0999\t2001-02-0{}\t\t{}\t\t2.5\n",
        "",
        None,
        "0999",
    ),
    "GHCN by station": (
        "",
        "ZZC00000001,2001020{0},TMAX,5,,,7,\nZZC00000001,2001020{0},PRCP,{1},,,7,0700\n",
        "-9999",
        "PRCP",
        "ZZC00000001",
    ),
    "GHCN online": (
        '"STATION","NAME","LATITUDE","LONGITUDE","ELEVATION","DATE","PRCP","PRCP_ATTRIBUTES"\n',
        '"ZZC00000001","NOWHERE, ZZ","1.5","2.5","3.5","2001-02-0{}","{}",",,7,0700"\n',
        "",
        None,
        "ZZC00000001",
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_3;  FX;  FM;eor\n",
        "   77;2001020{};  10; {}; 3.5;eor\n",
        "-999",
        "FX",
        "77",
    ),
    "KNMI": (
        "MADE UP\n\nYYYYMMDD = date, as text\nFXX = gust\n\n# STN,YYYYMMDD, FXX, FXXH\n\n",
        "  999,2001020{},  {},   7\n",
        " ",
        None,
        "999",
    ),
    "ECA&D": (
        "MADE UP, 01-02-2003\nThe series of NOWHERE (STAID: 7)\n\n SOUID,    DATE,   RR, Q_RR\n",
        "   701,2001020{}, {},    0\n",
        "-9999",
        None,
        "7",
    ),
    "Météo-France": (
        "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TX;QTX\n",
        "01999001;NULLE PART;46.278167;5.669000;534;2001020{};{};1;3.5;1\n",
        "",
        "RR",
        "01999001",
    ),
    "GRDC": (
        "# GRDC-No.:  999\n# Unit of measure:  m³/s\nYYYY-MM-DD;hh:mm; Value\n",
        "2001-02-0{};--:--;   {}\n",
        "-999.000",
        None,
        "999",
    ),
}


@pytest.mark.parametrize("name", AGENCY_FILES)
def test_agencies(read, name):
    head, line, gap, value, site = AGENCY_FILES[name]
    rows = "".join(line.format(day, cell) for day, cell in enumerate(["12", gap, "34"], 1))
    found = read((head + rows).encode("cp1252"), value=value)
    assert found["site"].values.tolist() == [site]
    assert times(found) == [f"2001-02-0{day}T00:00" for day in (1, 2, 3)]
    np.testing.assert_array_equal(found.values[:, 0], [12, np.nan, 34])


def test_what_agencies_mark(read):
    found = read(dly_line("TMAX") + dly_line("PRCP"), value="prcp")
    assert found.values.tolist() == [[12], [34]]
    assert found.attrs["units"] == "0.1 mm"
    with pytest.warns(fm.DataWarning, match="flags 1 values as doubtful"):
        read("STAID,SOUID,DATE,RR,Q_RR\n7,1,20010201,5,0\n7,1,20010202,900,1\n")
    peaks = "agency_cd\tsite_no\tpeak_dt\tpeak_va\nUSGS\t1\t1889-06-00\t9\nUSGS\t1\t1950-03-02\t5\n"
    with pytest.warns(fm.DataWarning, match="lack their day"):
        assert times(read(peaks))[0] == "1889-06-01T00:00"


def test_several_stations_in_one_usgs_file(read):
    part = "# made up\nagency_cd\tsite_no\tdatetime\t{0}_00060_00003\n5s\t15s\t20d\t14n\n"
    part += "USGS\t0{0}\t2001-02-01\t{0}\nUSGS\t0{0}\t2001-02-02\t9\n"
    assert read(part.format(1) + part.format(2)).values.tolist() == [[1, 2], [9, 9]]


def zipped():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("t.csv", PLAIN)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "Total,7.5,15\n", "`skip_footer`"),
        (PLAIN + "1974x,,\n", "not a year"),
        ("year,A,B\n,old,3\n" + ROWS, "`skip_after_header`|`skip_footer`"),
        ("1970,1,2\n" + PLAIN, "`skip_rows`"),
        (TWO_VARIABLES.to_csv(), "`value` option"),
        ("date,A\n2001-02-29,1\n2001-02-30,2\n", "360-day"),
        ("year,month,day,A\n2001,2,28,1\n2001,2,30,2\n", "360-day"),
        (b"CDF\x01\x00\xff", "NetCDF"),
        (b"\x89PNG\r\n", "an image"),
        (np.random.default_rng(1).bytes(999), "not a table"),
        (zipped(), "unpack it"),
        (gzip.compress(PLAIN.encode())[:-9], "damaged gzip"),
    ],
    ids=lambda given: given if isinstance(given, str) and "\n" not in given else "",
)
def test_refusals(read, content, message):
    with pytest.raises(fm.InputError, match=message):
        read(content)


def test_the_limit_holds_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 500)
    with pytest.raises(fm.InputError, match="unpacks to more than the limit"):
        read(gzip.compress(PLAIN.encode() * 100))


def test_parquet(read, monkeypatch):
    pytest.importorskip("pyarrow")
    long = FRAME.stack().rename("rain").reset_index()
    for frame in (FRAME, long, TWO_VARIABLES[["rain"]]):
        xr.testing.assert_equal(read(frame.to_parquet()), EXPECTED)
    content = FRAME.set_axis(pd.date_range("2001-02-03", periods=3)).to_parquet()
    assert times(read(content))[0] == "2001-02-03T00:00"
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(fm.InputError, match="'parquet' extra"):
        read(content)


def test_one_file_for_each_station(tmp_path):
    for site in "AB":
        FRAME[site].rename("rain").to_csv(tmp_path / f"{site}.csv")
    (tmp_path / "places.csv").write_text("id,lon,lat\nB,1,2\nA,3,4\n")
    found = fm.read_sites(tmp_path, tmp_path / "places.csv")
    xr.testing.assert_equal(found.reset_coords(drop=True), EXPECTED)
    assert found["lon"].values.tolist() == [3, 1]
    xr.testing.assert_equal(fm.read_sites(tmp_path / "?.csv"), EXPECTED)
    paths = [tmp_path / "A.csv", tmp_path / "B.csv"]
    xr.testing.assert_equal(fm.read_sites(paths, sites="B"), EXPECTED.sel(site=["B"]))
    (tmp_path / "zarr.json").touch()
    with pytest.raises(fm.InputError, match="Zarr store"):
        fm.read_sites(tmp_path)


def test_files_that_split_the_years(tmp_path):
    FRAME.iloc[:2].to_csv(tmp_path / "early.csv")
    FRAME.iloc[1:].to_csv(tmp_path / "late.csv")
    xr.testing.assert_equal(fm.read_sites(tmp_path), EXPECTED)
    (FRAME.iloc[1:] + 1).to_csv(tmp_path / "late.csv")
    with pytest.raises(fm.InputError, match="4.5 for 'A' at 1972, but an earlier file has 3.5"):
        fm.read_sites(tmp_path)


@pytest.mark.parametrize("form", ["%.1f", "%.14f", "%.17g", "%.6e"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_large_tables_give_pythons_floats(read, monkeypatch, form, separator, mark):
    monkeypatch.setattr(bulk, "MIN_CHARACTERS", 0)
    monkeypatch.setattr(files, "table_of_rows", None)  # so that nothing is read row by row
    scale = 1e-30 if form.endswith("e") else 9
    texts = np.char.mod(form, scale * np.random.default_rng(1).random((300, 3)))
    texts[150, 1] = "NA"
    rows = [separator.join([str(1700 + row), *cells]) for row, cells in enumerate(texts)]
    table = "\n".join([separator.join(["year", "A", "B", "C"]), *rows]).replace(".", mark)
    found = read("# made up\n" * 50 + table + "\n\nThe end\n")
    expected = [[float(text.replace("NA", "nan")) for text in cells] for cells in texts]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "row",
    [
        "007,1850,1.5",
        "007,1850,−1.5",
        '007,1850,"1,200.5"',
        "007,1850,-999",
        "007,1850,oops",
        "007,1850,inf",
        "007,1850",
        "007,1850,1,2",
        "007,1849,1",
        "# a, short, note",
        ",,",
        "7,1850,1.5",
        "Besançon-Thise aérodrome,1850,1.5",
        '"0\n07",1850,1',
        "",
    ],
)
@pytest.mark.parametrize("threads", [1, 2, 40])
def test_large_tables_read_like_small_ones(read, monkeypatch, row, threads):
    monkeypatch.setattr(pieces, "_THREADS", threads)
    rows = [row if year == 1850 else f"007,{year},{year / 8}" for year in range(1700, 2000)]
    rows += [f"NA,{year},{year / 4}" for year in range(1700, 1720)]

    def outcome():
        try:
            return repr(read("\n".join(["site,year,rain", *rows]), missing=-999).to_dict())
        except (fm.InputError, fm.DataWarning) as error:
            return str(error)

    row_by_row = outcome()
    monkeypatch.setattr(bulk, "MIN_CHARACTERS", 0)
    assert outcome() == row_by_row


def test_ids_of_a_large_table_keep_their_zeros(read, monkeypatch):
    monkeypatch.setattr(bulk, "MIN_CHARACTERS", 0)
    monkeypatch.setattr(files, "table_of_rows", None)  # so that nothing is read row by row
    ids = ["007", "7", "0000000071", "0000000072"]
    rows = [f"{site},{year},{at}.5" for year in range(1900, 2000) for at, site in enumerate(ids)]
    found = read("\n".join(["site,year,rain", *rows]))
    assert list(found["site"].values) == ids
    np.testing.assert_array_equal(found, np.tile([0.5, 1.5, 2.5, 3.5], (100, 1)))
