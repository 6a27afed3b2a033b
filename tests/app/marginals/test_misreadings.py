"""Tables that are easy to read wrongly. The figures are invented."""

import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.support import listed_source
from tests.shelf import listed

BANDS = ["Under 15", "15 to 64", "65 and over"]
NORTH, SOUTH = [3120, 9871, 2207], [4015, 8302, 1166]


def with_margins(figures):
    return [f"±{figure // 37}" for figure in figures]


def test_margins_of_error_in_rows_of_their_own(shelf):
    rows = [["Label", "Total", *BANDS, "Age in the past 12 months"]]
    for name, figures in {"North": NORTH, "South": SOUTH}.items():
        rows += [[f"{name}!!Estimate", sum(figures), *figures, 38.9]]
        rows += [[f"{name}!!Margin of Error", "±410", *with_margins(figures), "(X)"]]
    assert shelf.marginals(rows, "age").groups == {"North!!Estimate": NORTH, "South!!Estimate": SOUTH}


def test_rows_that_repeat_below_empty_headings(shelf):
    rows = [["Label", *BANDS], ["Ohio", "", "", ""]]
    for name, figures in {"North": NORTH, "South": SOUTH}.items():
        rows += [[name, "", "", ""], ["Estimate", *figures], ["Margin of Error", *with_margins(figures)]]
    expected = {"Ohio!!North!!Estimate": NORTH, "Ohio!!South!!Estimate": SOUTH}
    assert shelf.marginals(rows, "age").groups == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["PC_Y0_14", "PC_Y15_64", "PC_Y65_MAX"],
        ["% aged 0-14", "% aged 15-64", "% aged 65"],
        ["15세 미만", "15~64세", "65세 이상"],
        ["Ages 00-14 [SP.POP.0014]", "Ages 15-64 [SP.POP.1564]", "Ages 65 and above [SP.POP.65UP]"],
    ],
)
def test_no_band_is_lost_to_its_wording(labels):
    understood = listed(labels, {"a": [20.5, 61.2, 18.3], "b": [31.1, 60.0, 8.9]})
    assert (understood.points, understood.axis.edges.tolist()) == (labels, [15, 65])


def test_numbered_headings_are_no_bands(shelf):
    rows = [["Age (4)", "Coordinate", "Gender (3):Men+[2]", "Gender (3):Women+[3]"]]
    rows += zip(BANDS, ["1.2", "1.3", "1.4"], NORTH, SOUTH, strict=True)
    assert list(shelf.marginals(rows, "age").groups.values()) == [NORTH, SOUTH]


def test_bands_both_ways_go_by_the_features_name(shelf):
    rows = [["Age group", "Under $500", "$500 or more"], *zip(BANDS, NORTH, SOUTH, strict=True)]
    assert shelf.marginals(rows, "age").points == BANDS
    with pytest.raises(InvalidInput, match=r"marginals.columns.*across"):
        shelf.marginals(rows, "pay")
    assert shelf.marginals(rows, "pay", across=True).groups["Under 15"] == [NORTH[0], SOUTH[0]]


def test_a_long_table_as_marginals(shelf):
    rows = [["Sex", "Age group", "SORTORDER", "VALUE", "DECIMALS"]]
    for sex, figures in {"Men": NORTH, "Women": SOUTH}.items():
        rows += [[sex, BANDS[at], at, figure, 0] for at, figure in enumerate(figures)]
    assert shelf.marginals(rows, "age").groups == {"Men": NORTH, "Women": SOUTH}


def test_groups_that_are_rows_are_told_the_option(shelf):
    rows = [["Area", "Own", "Rent", "Other"], ["North", *NORTH], ["South", *SOUTH]]
    with pytest.raises(InvalidInput, match=r"no column 'North'.*marginals.across"):
        shelf.marginals(rows, "tenure", groups=["North", "South"])


def test_averages_and_rates_are_no_counts(shelf):
    rates = {"a": [36.9, 87.3, 8.7, 64.7], "b": [32.4, 76.1, 6.2, 54.9]}
    with pytest.raises(InvalidInput, match="look like averages or rates"):
        listed([*BANDS, "Total all ages"], rates)
    assert listed([*BANDS, "Total"], rates, leave_out=["Total"]).points == BANDS
    assert "perhaps_no_counts" in listed(["Own", "Rent", "Other", "Total"], rates).codes
    rows = [["Sex", "Age", "Statistic", "VALUE"]]
    for sex, figures in {"Men": NORTH, "Women": SOUTH}.items():
        rows += [[sex, band, "Median income", figure] for band, figure in zip(BANDS, figures, strict=True)]
    assert "perhaps_no_counts" in shelf.population(rows, "Age", "Sex", "VALUE").codes


def test_one_year_above_several_header_rows_and_nested_subtotals(shelf):
    rows = [["Region", "Ward", 2021, 2021, 2021], ["Region", "Ward", *BANDS]]
    for region, figures in {"North": NORTH, "South": SOUTH}.items():
        rows.append([region, "Subtotal", *(21 * figure for figure in figures)])
        rows += [[region, f"{region} {'abcdef'[at]}", *((at + 1) * n for n in figures)] for at in range(6)]
    expected = {"North": [21 * n for n in NORTH], "South": [21 * n for n in SOUTH]}
    assert shelf.population(rows, "age", "Region").groups == expected
    assert shelf.population(rows[:-2], "age", "Region").groups == expected


def test_a_last_total_is_out_of_the_dataset_but_still_checks_the_table(shelf):
    rows = [["x", "a", "b"], ["Own", 612, 431], ["Rent", 605, 802], ["Social rent", 121, 298]]
    dataset = shelf.put([*rows, ["Total", "1,217", "1,233"]])
    assert (dataset.row_count, dataset.inferred["total_row"]) == (3, ["Total", "1,217", "1,233"])
    for total in (["1,217", "1,233"], ["1.217", "1.233"]):
        understood = shelf.marginals([*rows, ["Total", *total]], "x")
        assert understood.left_out == {"Social rent": "outside", "Total": "total"}
    assert shelf.marginals([*rows, ["Total", 21, 98]], "x").groups["a"] == [612, 605, 121, 21]
    assert shelf.marginals([*rows, ["Total", "100%", "100%"]], "x").groups["a"] == [612, 605, 121]


def test_a_last_total_leaves_numbers_as_numbers(shelf):
    rows = [
        ["score", "a", "b"],
        *zip([1, 2, 3], NORTH, SOUTH, strict=True),
        ["Total", sum(NORTH), sum(SOUTH)],
    ]
    understood = shelf.marginals(rows, "score")
    assert (understood.points, understood.axis.kind) == ([1, 2, 3], "numeric")
    assert listed_source([5, 6, 7], understood.grouped, understood.support, "mass").tolist() == [5, 6, 7]
