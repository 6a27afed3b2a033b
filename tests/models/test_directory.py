import polars as pl
import pytest

from evenhand.app.marginals.codes import is_named_as_code
from evenhand.models.directory import Directory

NAMES = ["OBRIEN", "MUNOZ", "GARCIA", "LOPEZ", "DELACRUZ", "VAN", "STRAUSS", "WALESA", "KAAI", "NASR", "NA"]
ZIPS = ["ZCTA5 00601", "ZCTA5 02139", "ZCTA5 60601"]


def found(listing, labels, written):
    directory = Directory.from_json(Directory.of(listing, labels).to_json())
    (entry,) = directory.find(pl.Series([written], dtype=pl.String))
    return None if entry < 0 else labels[entry]


@pytest.mark.parametrize(
    ("written", "listed"),
    [
        ("o'brien", "OBRIEN"),
        (" O’Brien, Jr. ", "OBRIEN"),
        ("O Brien III", "OBRIEN"),
        ("Muñoz", "MUNOZ"),
        ("Mun\u0303oz", "MUNOZ"),
        ("García-López", "GARCIA"),
        ("Unheard López", "LOPEZ"),
        ("de la Cruz", "DELACRUZ"),
        ("Van", "VAN"),
        ("Strauß", "STRAUSS"),
        ("Wałęsa", "WALESA"),
        ("Kaʻai", "KAAI"),
        ("Nasr", "NASR"),
        ("van Unheard", "ALL OTHER NAMES"),
        ("Garcio", "ALL OTHER NAMES"),
        ("-", None),
        (None, None),
    ],
)
def test_a_name_is_found_however_it_is_written(written, listed):
    assert found("names", [*NAMES, "ALL OTHER NAMES"], written) == listed


@pytest.mark.parametrize(
    "written",
    [
        "02139",
        "2139",
        "2139.0",
        "02139-4307",
        "02139 4307",
        "021394307",
        "21394307",
        "860Z200US02139",
        "zip 02139",
    ],
)
def test_a_zip_code_is_found_however_it_is_written(written):
    assert found("codes", ZIPS, written) == "ZCTA5 02139"


def test_an_unlisted_or_ambiguous_code_is_unknown():
    assert [found("codes", ZIPS, written) for written in ("02140", "60602", "213", "606010")] == [None] * 4
    assert [found("codes", ["010", "10"], written) for written in ("010", "10", "0010")] == [
        "010",
        "10",
        None,
    ]


def test_codes_are_told_by_the_last_word_of_their_name():
    assert all(
        map(
            is_named_as_code,
            ["ZIP", "zip5", "homeZipCode", "Postal code", "census_tract", "county no", "OCC"],
        )
    )
    assert not any(
        map(is_named_as_code, ["zip_income", "years in occupation", "county_population", "age", "paid"])
    )
