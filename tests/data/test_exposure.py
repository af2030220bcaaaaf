import numpy as np
import pytest
import xarray as xr
from helpers import shared_file

import fmado_dist as fm

OED = "PortNumber,AccNumber,LocNumber,Latitude,Longitude,BuildingTIV,ContentsTIV"


@pytest.fixture
def read(tmp_path):
    def of_text(text, reader=fm.read_exposure, **options):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return reader(tmp_path / "table.csv", **options)

    return of_text


def test_the_values_of_an_oed_file_are_added(read):
    exposure = read(f"{OED},LocCurrency\n1,A,007,50,7,100,50,eur\n1,A,008,51,8,200,,EUR\n")
    assert exposure.values.tolist() == [150, 200]
    assert exposure["site"].values.tolist() == ["007", "008"]
    assert exposure.attrs == {"columns": "BuildingTIV + ContentsTIV", "currency": "EUR"}


def test_oed_headings_may_have_spaces(read):
    exposure = read(
        "Loc Number,Latitude,Longitude,Building TIV,BI_TIV,Loc Ded 6 All\n1,50,7,9,1,2\n"
    )
    assert exposure.item() == 10
    assert exposure["deductible"].item() == 2


def test_a_row_of_totals_is_no_place(read):
    rows = "name,lon,lat,TIV\na,7,50,10\nb,8,51,20\nc,9,52,5\n{},8,51,35\n"
    with pytest.raises(fm.InputError, match="row 5.*total of the other rows"):
        read(rows.format("Total"))
    with pytest.warns(fm.DataWarning, match="if it is a total"):
        read(rows.format("all"))


def test_the_sample_oed_file():
    exposure = fm.read_exposure(shared_file("exposure/oed_locations.csv"))
    assert exposure.size == 10
    assert exposure.sum() == 3_400_000


def test_oed_terms_are_amounts_or_shares(read):
    header = f"{OED},LocDed6All,LocDedType6All,LocLimit6All,LocDed1Building"
    with pytest.warns(fm.DataWarning, match="LocDed1Building of .* are not applied"):
        exposure = read(f"{header}\n1,A,1,50,7,100,0,5,0,0,3\n1,A,2,51,8,200,100,0.1,2,250,0\n")
    assert exposure["deductible"].values.tolist() == [5, 30]
    np.testing.assert_array_equal(exposure["limit"], [np.nan, 250])


def test_an_oed_location_counts_once_with_its_terms_for_wind(read):
    rows = [
        "1,A,1,50,7,100,0,WW1;QEQ,QEQ,40",
        "1,A,1,50,7,100,0,WW1;QEQ,WEC,5",
        "1,B,1,50,7,100,0,AA1,QEQ,40",
        "1,B,2,51,7,900,0,OO1,OO1,0",
    ]
    with pytest.warns(fm.DataWarning) as caught:
        exposure = read("\n".join([f"{OED},LocPerilsCovered,LocPeril,LocDed6All", *rows]))
    assert exposure.values.tolist() == [0, 100, 100, 0]
    np.testing.assert_array_equal(exposure["deductible"], [np.nan, 5, np.nan, np.nan])
    assert "no wind peril" in str(caught[0].message)
    assert "repeat a location" in str(caught[1].message)


def test_several_value_columns_are_never_a_silent_pick(read):
    text = "Latitude,Longitude,Value,TIV,Contents value\n50,7,1,250,10\n51,8,2,300,20\n"
    with pytest.warns(fm.DataWarning, match="from TIV, and not from Value, Contents value"):
        assert read(text).sum() == 550
    assert read(text, value=["tiv", "Contents value"]).sum() == 580
    with pytest.raises(fm.InputError, match="name one or more of .*'Buildings'"):
        read("lon,lat,Buildings,Contents\n1,2,3,4\n")


def test_names_may_repeat_and_other_columns_may_be_anything(read):
    exposure = read(
        'Location,Lat,Lon,TIV,Height,Note\nBonn,50.7,7.1,100,low,"1,5"\nBonn,50.8,7.2,300,9,x\n'
    )
    assert exposure.values.tolist() == [100, 300]
    assert exposure["location"].values.tolist() == ["Bonn", "Bonn"]
    assert read("lon,lat,TIV,Height\n7,50,100,12\n")["alt"].isnull().all()


def test_terms_go_by_other_names_and_in_percent(read):
    exposure = read("lon,lat,TIV (EUR),Ded (%),Limit Amount\n7,50,1000,2,500\n")
    assert exposure["deductible"].item() == 20
    assert exposure["limit"].item() == 500
    with pytest.warns(fm.DataWarning, match="Policy Limit, Excess is not applied"):
        read("lon,lat,TIV,Policy Limit,Excess\n7,50,1000,500,10\n")


def test_doubtful_terms_are_warned_of(read):
    with pytest.warns(fm.DataWarning, match="limit 0, read as none"):
        assert read("lon,lat,TIV,limit\n7,50,100,0\n")["limit"].isnull().all()
    with pytest.warns(fm.DataWarning, match="read as amounts"):
        read("lon,lat,TIV,deductible\n7,50,250000,0.02\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{OED},LocCurrency\n1,A,1,50,7,1,0,EUR\n1,A,2,51,8,2,0,GBP\n", "in EUR, GBP"),
        (f"{OED}\n1,A,1,50,7,1,0\n1,A,2,,,2,0\n", "row 3.*no coordinate"),
        ("lon,lat,TIV,Currency\n7,50,1,EUR\n8,51,2,DKK\n", "in DKK, EUR"),
        ("lon,lat,TIV (EUR m),deductible (EUR)\n7,50,1,500\n", "must have one unit"),
        (f"{OED}\n1,A,1,50,7,-1,5\n", "row 2.*0 or more"),
        (f"{OED},LocDed6All,LocDedType6All\n1,A,1,50,7,1,0,0.1,1\n", "only the types"),
        (f"{OED},LocDed6All,LocDedType6All\n1,A,1,50,7,1,0,5,2\n", "from 0 to 1"),
        (f"{OED},LocPerilsCovered\n1,A,1,50,7,1,0,QEQ\n", "no location .* has a wind peril"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(fm.InputError, match=message):
        read(text)


def test_a_grid_with_a_sea_and_several_variables(tmp_path):
    homes = xr.DataArray([[np.nan, 100], [np.nan, 300]], {"lat": [50, 51], "lon": [6, 7]})
    grids = xr.Dataset({"homes": homes, "shops": homes / 10, "deductible": homes / 100})
    grids.to_zarr(tmp_path / "e.zarr", consolidated=False)
    with pytest.raises(fm.InputError, match="choose with the `value` option"):
        fm.read_exposure(tmp_path / "e.zarr")
    with pytest.warns(fm.DataWarning, match="2 of the 4 cells"):
        exposure = fm.read_exposure(tmp_path / "e.zarr", value=["homes", "shops"])
    assert exposure.values.tolist() == [[0, 110], [0, 330]]
    assert exposure["deductible"].sum() == 4


def test_a_damage_table_in_other_units(read):
    table = read("Gust (km/h);Damage (%)\n180;12,5\n72;0\n", fm.read_damage)
    assert table([10, 35, 70]) == pytest.approx([0, 0.0625, 0.125])
    assert read("gust,damage [‰]\n20,0\n30,0.5\n", fm.read_damage)(30) == 0.0005


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gust,damage\n20,0\n50,12\n", "divide percentages by 100"),
        ("gust,damage\n20,0.5\n50,0.1\n", "falls after the gust 20"),
        ("gust,damage\n20,0\n20,0.1\n", "two damages"),
        ("gust,damage\n20,0\n30,\n", "row 3.*missing"),
        ("gust (Bft),damage\n8,0\n12,0.1\n", "no known speed"),
        ("gust,damage (EUR)\n20,0\n30,0.1\n", "give shares"),
        ("gust,loss\n20,0\n30,0.1\n", "needs one column 'damage'"),
    ],
)
def test_bad_damage_tables(read, text, message):
    with pytest.raises(fm.InputError, match=message):
        read(text, fm.read_damage)
