import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals import weighted_rows
from evenhand.app.marginals.published import grid
from evenhand.app.marginals.support import listed_source
from tests.shelf import listed

PLACES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple", "Oak", "Pine", "Rowan", "Yew"]
ROUND = {"a": [600, 500, 300, 1400], "b": [300, 500, 600, 1400]}


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(3, 12), st.integers(0, 12), st.sampled_from([1, 5, 100]))
def test_a_total_with_any_name_in_any_place_is_found_through_rounding(seed, size, place, step):
    exact = np.random.default_rng(seed).uniform(2e5, 9e6, (size, 2))
    place %= size + 1
    figures = (np.insert(exact, place, exact.sum(axis=0), axis=0) / step).round() * step
    labels = [*PLACES[:place], "Kaikki", *PLACES[place:size]]
    understood = listed(labels, {"a": figures[:, 0].tolist(), "b": figures[:, 1].tolist()})
    assert understood.left_out == {"Kaikki": "total"}


def test_plain_tables_lose_nothing():
    generator = np.random.default_rng(0)
    for _ in range(60):
        size, scale = generator.integers(3, 13), generator.choice([6, 30, 300, 1e5])
        figures = generator.integers(1, scale, (generator.integers(2, 5), size)) * generator.choice(
            [1.0, 10, 0.01]
        )
        groups = dict(zip("abcd", figures.tolist(), strict=False))
        assert listed(PLACES[:size], groups, cumulative=False).left_out == {}


@pytest.mark.parametrize("is_below", [False, True])
def test_subtotals_are_found_above_or_below_their_parts(is_below):
    leaves = np.random.default_rng(1).integers(1000, 90000, (12, 2))
    labels, rows = ["Land"], [leaves.sum(axis=0)]
    for at, name in enumerate(["Nord", "Sud", "Ost"]):
        labels += [name, *PLACES[4 * at : 4 * at + 4]]
        rows += [leaves[4 * at : 4 * at + 4].sum(axis=0), *leaves[4 * at : 4 * at + 4]]
    step = -1 if is_below else 1
    understood = listed(labels[::step], dict(zip("ab", np.transpose(rows[::step]).tolist(), strict=True)))
    assert understood.points == PLACES[::step]


@pytest.mark.parametrize(
    "word", ["Total", "All", "Insgesamt", "Ogółem", "合計", "Ensemble", "All persons", ""]
)
def test_a_label_helps_where_figures_are_round(word):
    assert listed([*PLACES[:3], word], ROUND).points == PLACES[:3]


@pytest.mark.parametrize("support", [[20, 30, 40], ["16-24", "25-64", "65+"]])
def test_a_word_among_numbers_is_suspect(support):
    understood = listed([*support, "Kaikki"], ROUND)
    assert (understood.points, understood.axis.kind) == (support, "numeric")
    assert understood.tv == pytest.approx(3 / 14)
    for mass in ([1, 2, 3], [1, 2, 3, 6]):
        assert listed_source(mass, understood.grouped, understood.support, "mass").tolist() == [1, 2, 3]


@pytest.mark.parametrize("support", [[1, 2, 3], ["0-9", "10-19", "20+"], PLACES[:3]])
@pytest.mark.parametrize(
    "groups",
    [
        {"a": [5, 3, 2], "b": [5, 1, 4]},
        {"a": [50, 31, 19], "b": [50, 12, 38]},
        {"a": [1 / 2, 1 / 3, 1 / 6], "b": [1 / 2, 1 / 6, 1 / 3]},
    ],
)
def test_a_value_that_happens_to_be_a_sum_is_kept(support, groups):
    assert listed(support, groups).points == support


def test_a_doubt_is_said_and_the_request_settles_it():
    labels = [*PLACES[:3], "Kaikki"]
    assert listed(labels, ROUND).codes == {"possible_total"}
    assert listed(labels, ROUND, keep=["kaikki"]).codes == set()
    assert listed(labels, ROUND, leave_out=["Kaikki"]).left_out == {"Kaikki": "asked"}
    assert len(listed([*PLACES[:3], "Total"], ROUND, keep=["Total"]).points) == 4
    assert len(listed([*PLACES[:3], "Total"], ROUND, keep="all").points) == 4
    with pytest.raises(InvalidInput, match="The nearest: 'Kaikki'"):
        listed(labels, ROUND, leave_out=["Kaiki"])
    irregular = {"a": [9131, 4017, 5114], "b": [7723, 1208, 6515]}
    assert listed([1, 2, 3], irregular).codes == {"possible_total"}


@pytest.mark.parametrize(
    "labels",
    [
        ["None", "Partial", "Total"],
        ["Poor", "Good", "Average"],
        ["Some", "Most", "All"],
        ["Fixed", "Mixed", "Flat rate"],
    ],
)
def test_a_category_with_a_suspect_name_is_kept(labels):
    assert listed(labels, {"a": [70, 22, 9], "b": [50, 31, 12]}).left_out == {}


def test_round_subtotals_are_found_when_the_total_needs_them():
    labels = ["Total", "Nord", *PLACES[:2], "Sud", *PLACES[2:4]]
    groups = {"a": [1500, 900, 600, 300, 600, 400, 200], "b": [1200, 500, 100, 400, 700, 200, 500]}
    assert listed(labels, groups).points == PLACES[:4]


def test_numbers_in_the_names_of_categories_overlap_nothing():
    labels = [
        "No schooling",
        "Grade 1",
        "Grade 2",
        "Grade 3",
        "College, under 1 year",
        "College, 1 or more years",
    ]
    assert listed(labels, {"a": [11, 5, 7, 9, 301, 455], "b": [20, 8, 3, 14, 280, 391]}).left_out == {}


def test_bands_below_a_subtotal_are_not_the_whole_table():
    labels = ["Total:", "Alone", "Carpooled:", "2 people", "3 or more people", "Bus"]
    groups = {"a": [932, 511, 301, 190, 111, 120], "b": [822, 403, 217, 150, 67, 202]}
    assert listed(labels, groups).points == ["Alone", "2 people", "3 or more people", "Bus"]


def test_groups_that_are_totals():
    groups = {"Kaikki": [9131, 7723, 4400], "a": [4017, 1208, 3001], "b": [5114, 6515, 1399]}
    assert list(listed([1, 2, 3], groups, shares={"Kaikki": 2, "a": 1, "b": 1}).groups) == ["a", "b"]
    shares = {"Total": [45, 55], "a": [60, 40], "b": [30, 70]}
    assert list(listed([1, 2], shares).groups) == ["a", "b"]
    assert list(listed([1, 2], {"Total": [45, 55], "Top 10%": [60, 40]}).groups) == ["Total", "Top 10%"]


def test_totals_of_two_features():
    cells = np.array([[311, 207], [120, 454]])
    crossed = [np.pad(part, (0, 1)) for part in (cells, cells.T * 2 + 13)]
    for part in crossed:
        part[-1], part[:, -1] = part.sum(axis=0), 0
        part[:, -1] = part.sum(axis=1)
    support = [[x, y] for x in (1, 2, "Total") for y in ("own", "rent", "All")]
    understood = listed(
        support, {name: part.ravel().tolist() for name, part in zip("ab", crossed, strict=True)}, ["x", "y"]
    )
    assert understood.table.points == [[1, "own"], [1, "rent"], [2, "own"], [2, "rent"]]
    assert understood.groups["a"] == [311, 207, 120, 454]


def test_parts_of_rows_are_not_counted_twice():
    groups = {"a": [710, 222, 101, 932], "b": [503, 319, 12, 822]}
    assert listed(["Own", "Rent", "Social rent", "Total"], groups).points == ["Own", "Rent"]
    short = {name: row[:3] for name, row in groups.items()}
    assert listed(["Own", "Rent", "of which social"], short).points == ["Own", "Rent"]
    with pytest.raises(InvalidInput, match="add up to 137% of it"):
        listed(["Car", "Bus", "Foot", "Total"], {"a": [710, 422, 201, 932], "b": [503, 319, 242, 822]})


def test_a_blank_is_zero_only_if_the_total_says_so(shelf):
    rows = [["x", "a", "b"], ["All", 932, 822], ["Own", 710, 822], ["Rent", 222, "-"]]
    assert shelf.marginals(rows, "x").groups["b"] == [822, 0]
    rows[2][2] = 700
    with pytest.raises(InvalidInput, match="'Rent', 'b' is blank"):
        shelf.marginals(rows, "x")


def test_a_doubtful_figure_is_not_passed_over(shelf):
    rows = [["x", "a", "b", "c"], ["Own", 7, 8, 9], ["Rent", 2, "about 5", 4], ["Other", 1, 3, 3]]
    with pytest.raises(InvalidInput, match="'Rent', 'b' is blank, suppressed or no number"):
        shelf.marginals(rows, "x")
    understood = shelf.marginals("x;a;b\nOwn;1.400;600\nRent;500;1.250\n", "x")
    assert (understood.groups["a"], "ambiguous_number" in understood.codes) == ([1400, 500], True)


def test_a_long_table_is_condensed_to_the_same_marginals(shelf, monkeypatch):
    generator = np.random.default_rng(2)
    people = pl.DataFrame(
        {
            "sex": generator.choice(["F", "M"], 9000),
            "pay": generator.lognormal(10, 0.5, 9000),
            "hours": generator.integers(20, 45, 9000),
            "survey": generator.uniform(1, 3, 9000),
        }
    ).write_csv()
    features = [
        [{"name": "hours"}],
        [{"name": "pay", "bins": [15000, 22000.5, 40000]}, {"name": "hours", "bins": 3}],
    ]
    whole = [shelf.population(people, chosen, "sex", "survey") for chosen in features]
    monkeypatch.setattr(weighted_rows, "MAX_ROWS_HELD", 4000)
    monkeypatch.setattr(grid, "MAX_ROWS_HELD", 4000)
    for chosen, expected in zip(features, whole, strict=True):
        condensed = shelf.population(people, chosen, "sex", "survey")
        assert len(condensed.grouped.group) <= 4000
        assert condensed.grouped.rows.used == 9000
        assert condensed.support.group_mass == pytest.approx(expected.support.group_mass, abs=1e-12)
        assert condensed.grouped.sizes == pytest.approx(expected.grouped.sizes)
