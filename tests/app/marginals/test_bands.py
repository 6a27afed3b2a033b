import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.errors import InvalidInput
from evenhand.models.axis import Axis
from evenhand.models.bands import band_pools, find_bands, ordered_bands
from tests.shelf import listed

SCALES = {
    "Less than $10,000|$10,000 to $14,999|$15,000 or more": [10_000, 15_000],
    "Under 18|18–24|25-64|65+": [18, 25, 65],
    "0-1|1-2|2-3": [1, 2],
    "0|1|2|3 or more": [1, 2, 3],
    "Y_LT1|Y1|Y2|Y_OPEN": [1, 2, 3],
    "Y_LT5:Less than 5 years|Y5-9:From 5 to 9 years|Y_GE10:10 years or over": [5, 10],
    "BMI_LT18P5|BMI18P5-24|BMI25-29|BMI_GE30": [18.5, 25, 30],
    "Aged 4 years and under|Aged 5 to 9 years|Aged 10|Aged 11 years and over [note 2]": [5, 10, 11],
    ".Under 5 years|.5 to 9 years|.10 years and over": [5, 10],
    "Under .50|.50 to .99|1.00 to 1.24|1.25 and over": [0.5, 1, 1.25],
    "No income|Under $10,000 (including loss)|$10,000 and over 5": [1, 10_000],
    "Moins de 10 000 $|10 000 $ à 19 999 $|20 000 $ et plus": [10_000, 20_000],
    "unter 1.000 €|1.000 bis unter 2.000 €|2.000 € und mehr": [1000, 2000],
    "Less than 10km|10km to less than 20km": [10],
    "$10-20k|$20-30k": [20_000],
    "-10 to -5|-5 to 0|0 - 5": [-5, 0],
    "Built 1939 or earlier|Built 1940 to 2019|Built 2020 or later": [1940, 2020],
    "55-64|Over 65": [65],
    "<=50K|>50K": [50_000.01],
    "(0, 10]|(10, 20]": [10.01],
    "15～19歳|20～24歳|25歳以上": [20, 25],
}


@pytest.mark.parametrize("scale", SCALES)
def test_labels_are_ordered_bins_that_hold_their_own_values(scale):
    labels = scale.split("|")
    bands = ordered_bands(labels[::-1])
    assert [band.label for band in bands] == labels
    assert [band.lower for band in bands[1:]] == SCALES[scale]
    for band, pool in zip(bands, band_pools(bands), strict=True):
        assert band.lower <= pool.min() <= pool.max() < band.upper


@pytest.mark.parametrize(
    "labels",
    ["Region 1|Region 2", "Under 6 months|1 to 2 years", "2019-20|2020-21", "0-14|10-19|20+", "1-2|Other"],
)
def test_other_labels_are_no_scale(labels):
    assert ordered_bands(labels.split("|")) is None


@settings(max_examples=60)
@given(st.lists(st.text("0159 .,-+<>$k_P()[]tounder'", max_size=12), min_size=2, max_size=4, unique=True))
def test_any_text_gives_proper_bands_or_none(labels):
    assert all(band.lower < band.upper for band in find_bands(labels).values())
    if bands := ordered_bands(labels):
        assert np.isfinite(band_pools(bands)).all()


AGES, COUNTS = ["16-24", "25-44", "45-64", "65+"], {"a": [61, 52, 33, 9], "b": [30, 55, 62, 20]}


def test_a_stored_axis_places_numbers_and_labels():
    axis = Axis.from_json(json.loads(json.dumps(listed(AGES, COUNTS).axis.to_json(), allow_nan=False)))
    located = axis.locate(
        pl.Series(["$24.50", "25 to 44 years", "65+", "70-74", "12", "20-30", None]), "data"
    )
    assert located.position.lower[:5].tolist() == [0, 1, 3, 3, 0]
    assert located.is_label.tolist() == [False, True, True, True, False, False, False]
    assert (np.flatnonzero(located.is_outside), np.flatnonzero(located.is_unknown)) == ([4], [5])
    assert axis.locate(pl.Series([44, 45, 120]), "data").position.lower.tolist() == [1, 2, 3]


def test_bands_can_be_joined_but_not_split():
    joined = listed(AGES, COUNTS, {"name": "age", "bins": [45]})
    assert (joined.points, joined.groups["a"]) == (["16 to under 45", "45 and over"], [113, 42])
    assert joined.axis.level_of("25-44") == 0
    with pytest.raises(InvalidInput, match="none starts at 30"):
        listed(AGES, COUNTS, {"name": "age", "bins": [30]})


def test_what_is_no_band():
    assert listed([*AGES[:3], "Not stated"], COUNTS).left_out == {"Not stated": "unknown"}
    mixed = listed([*AGES[1:], "Retired"], COUNTS)
    assert (mixed.axis.kind, mixed.codes) == ("categorical", {"bands_not_ordered"})
    assert listed(AGES, COUNTS, {"name": "age", "kind": "categorical"}).axis.kind == "categorical"


def test_levels_give_an_order():
    levels = ["none", "school", "college", "degree", "doctorate"]
    support = ["degree", "None", "college", "school"]
    axis = listed(support, COUNTS, {"name": "x", "levels": levels}).axis
    assert (axis.kind, axis.labels[1:], axis.level_of("none")) == ("ordinal", levels[1:], 0)
    with pytest.raises(InvalidInput, match="also holds 'None'"):
        listed(support, COUNTS, {"name": "x", "levels": levels[1:]})
    with pytest.raises(InvalidInput, match="Give the order"):
        listed(support, COUNTS, {"name": "x", "kind": "ordinal"})
