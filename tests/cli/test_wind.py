import re

import pytest
import xarray as xr
from helpers import fmado, shared_file, simulated_maxima, write_tables
from scipy import stats

import fmado_dist as fm

pytest.importorskip("netCDF4", reason="needs the `era5` extra")
TRUTH = {"range": 3.39, "smooth": 0.81, "location": 25.71, "scale": 3.03, "shape": -0.12}


def printed_fit(folder):
    result = fmado("wind", "gusts", "--replicates", 2000, cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "40 years" in result.stdout, result.stderr
    found = {name: re.search(rf"{name} +(\S+) +± (\S+)", result.stdout) for name in TRUTH}
    return {name: (float(match[1]), float(match[2])) for name, match in found.items()}


@pytest.mark.slow
def test_files_of_the_case_studys_size_give_back_their_parameters(tmp_path):
    fm.simulate_era5(tmp_path / "gusts")
    for name, (estimate, error) in printed_fit(tmp_path).items():
        assert abs(estimate - TRUTH[name]) < 3 * error


@pytest.mark.filterwarnings("ignore:seasons with under")
@pytest.mark.long
def test_simulated_maxima_have_their_stated_law(tmp_path):
    field = fm.field("brown_resnick", range=0.5, smooth=1)
    fm.simulate_era5(tmp_path, 1900, 2100, bbox=(6, 50, 6.25, 50), field=field)
    maxima = fm.block_maxima(fm.open_gridded(tmp_path), "Oct-Mar").values[:, 0]
    z = fm.GEV(25.71, 3.03, -0.12).to_frechet(maxima)
    for exponential in (*(1 / z.T), field.pair_coefficient(0.25) / z.max(axis=1)):
        assert stats.kstest(exponential, "expon").pvalue > 1e-4 / 3


@pytest.mark.long
def test_from_hourly_files_to_the_report(tmp_path):
    files = fm.simulate_era5(tmp_path / "gusts", bbox=(6, 50, 7, 50.75))
    hourly = xr.concat(map(xr.load_dataarray, files), "valid_time")
    hourly = hourly.rename(valid_time="time", latitude="lat", longitude="lon")
    seasons = [slice(f"{year}-10-01T01", f"{year + 1}-04-01T00") for year in range(1979, 2019)]
    expected = fm.fit_max_stable(
        xr.concat([hourly.sel(time=s).max("time") for s in seasons], "time")
    )
    found = {name: estimate for name, (estimate, _) in printed_fit(tmp_path).items()}
    assert found == pytest.approx(expected.params, rel=1e-4)
    page = (tmp_path / "wind_report.html").read_text("utf-8")
    assert "These gusts are simulated" in page
    assert "1978-10-01 (49%)" in page
    assert page.count('src="data:image/png') == 18
    assert page.count("src=") == 18
    assert "these are values for each" not in page.lower()
    assert "href" not in re.sub(r"base64,[^\"]*", "", page)  # an image may spell anything

    options = ["--out", "m.zarr", "--season", "Oct-Mar", "--min-coverage", 0.45]
    assert fmado("maxima", "gusts", *options, cwd=tmp_path).stdout.count("-10-01") == 42
    assert fm.open_maxima(tmp_path / "m.zarr").attrs["simulated"]


@pytest.mark.long
def test_a_table_in_the_wrong_unit_with_markup_in_it(tmp_path):
    maxima = simulated_maxima(
        fm.field("brown_resnick", range=2, smooth=1), fm.GEV(260, 30, -0.1), 9, 40
    )
    arguments = write_tables(maxima, tmp_path)
    (tmp_path / "table.csv").write_text(
        "<script>alert(1)</script>\n" + (tmp_path / "table.csv").read_text()
    )
    (tmp_path / "e.csv").write_text("lon,lat,exposure\n1,1,5e6\n2,3,1e6\n")
    result = fmado("wind", *arguments, "--exposure", "e.csv", "--replicates", 2000, cwd=tmp_path)
    assert result.returncode == 0
    assert "implausible" in result.stderr
    page = (tmp_path / "wind_report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "implausible" in page
    assert "6,000,000 in all" in page


@pytest.mark.slow
def test_the_dutch_gusts(tmp_path):
    table = shared_file("stations/wind_maxima.csv")
    stations = shared_file("stations/wind_stations.csv")
    result = fmado("wind", table, "--stations", stations, "--unit", "0.1m/s", cwd=tmp_path)
    assert result.returncode == 0
    assert "site-wise margins are used" in result.stderr
    assert "At 100% of the sites" in (tmp_path / "wind_report.html").read_text("utf-8")
