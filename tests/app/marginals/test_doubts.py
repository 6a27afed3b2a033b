"""Tables in offices' shapes that a guess can get wrong: each is read rightly, or told why it may not be."""

import numpy as np
import pytest

from tests.shelf import tv

AGES = ["15-24", "25-34", "35-44", "45-54", "55-64", "65 and over"]
KINDS = ["Car", "Bus", "Train", "Cycle", "Foot", "Ferry"]
STATES = ["Single", "Married", "Divorced", "Widowed", "Separated", "Partnered"]
MEN, WOMEN = np.array([[7911, 8122, 2124, 1018, 6136, 812], [4620, 1933, 3644, 4833, 6225, 950]])
BOTH = MEN + WOMEN
SHARES = [(100 * figures / figures.sum()).round(1) for figures in (MEN, WOMEN)]


def table(labels, **columns):
    return [["x", *columns], *zip(labels, *(np.asarray(at).tolist() for at in columns.values()), strict=True)]


def other_split(figures):
    return np.random.default_rng(figures[0]).multinomial(figures.sum(), [1 / 6] * 6)


DOUBTFUL = {
    "a code": (
        table(KINDS, Class=[1115, 1121, 2211, 2314, 3312, 3315], Men=MEN, Women=WOMEN),
        "groups_guessed",
        "'Class'",
    ),
    "a difference": (table(AGES, Men=MEN, Women=WOMEN, Gap=abs(MEN - WOMEN)), "groups_guessed", "'Gap'"),
    "a part beside its whole": (table(KINDS, Total=BOTH, Women=WOMEN), "groups_guessed", "'Total'"),
    "a base": (
        table([*KINDS, "Weighted"], a=[*SHARES[0], 3412], b=[*SHARES[1], 4120]),
        "possible_overlap",
        "without 'Weighted'",
    ),
    "a small base first": (
        table(["Asked", *KINDS], a=[84, *SHARES[0]], b=[61, *SHARES[1]]),
        "possible_overlap",
        "without 'Asked'",
    ),
    "two tables": (
        table(KINDS + STATES, a=[*MEN, *other_split(MEN)], b=[*WOMEN, *other_split(WOMEN)]),
        "possible_overlap",
        "from 'Single' to 'Partnered'",
    ),
    "part of a tree of codes": (
        table(["1 Managers", "11 Chiefs", "2 Professionals"], a=[7911, 2124, 6136], b=[4620, 1933, 6225]),
        "possible_overlap",
        "'11 Chiefs' is a part of '1 Managers'",
    ),
    "a country above some regions": (
        table(["Norway", *KINDS], a=[91234, *MEN], b=[88765, *WOMEN]),
        "possible_overlap",
        "'Norway' is more than all",
    ),
    "rates by their title": (
        [["Unemployment rate by age"], [], *table(AGES, a=MEN / 1000, b=WOMEN / 1000)],
        "perhaps_no_counts",
        "'rate'",
    ),
    "medians by their title": (
        [["Median pay by age"], [], *table(AGES, a=MEN, b=WOMEN)],
        "perhaps_no_counts",
        "'median'",
    ),
    "rates with no name": (
        table(AGES, a=MEN // 10 / 10, b=WOMEN // 10 / 10),
        "perhaps_rates",
        "add up to 261",
    ),
    "whole percentages of rows": (
        table(KINDS, a=100 * MEN // BOTH, b=100 - 100 * MEN // BOTH),
        "row_percentages",
        "Each row adds up",
    ),
    "points between thousands": (
        table(
            AGES,
            **{name: [f"{n:,}".replace(",", ".") for n in at] for name, at in (("a", MEN), ("b", WOMEN))},
        ),
        "perhaps_thousands",
        "decimal=comma",
    ),
}


@pytest.mark.parametrize(("rows", "code", "cause"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_a_doubtful_reading_names_its_cause(shelf, rows, code, cause):
    notices = shelf.marginals(rows, "x").grouped.warnings
    assert [notice.code for notice in notices if cause in notice.message] == [code]


@pytest.mark.parametrize(
    ("rows", "settings"),
    [
        (table(KINDS, Men=MEN, Women=WOMEN), {}),
        (table(KINDS, a=MEN, b=WOMEN, c=MEN[::-1]), {"groups": ["a", "b", "c"]}),
        (table(KINDS, Total=BOTH + MEN[::-1], a=MEN, b=WOMEN, c=MEN[::-1]), {}),
        (table(KINDS, a=SHARES[0], b=SHARES[1], c=SHARES[0][::-1]), {}),
        (table(AGES, a=MEN // 10 / 10, b=WOMEN // 10 / 10), {"keep": "all"}),
        (table(["All ages", *AGES], a=np.append(26123, MEN) / 1000, b=np.append(22205, WOMEN) / 1000), {}),
    ],
)
def test_no_doubt_where_the_table_or_the_request_settles_it(shelf, rows, settings):
    assert shelf.marginals(rows, "x", **settings).codes <= {"totals_left_out", "equal_shares"}


def test_adding_rows_over_a_column_is_said_whatever_its_name(shelf):
    rows = [["Age", "Sex", "Vuosi", "Value"]]
    for sex, figures in {"M": MEN, "F": WOMEN}.items():
        rows += [[age, sex, 2020 + at, n + at] for at in (0, 1) for age, n in zip(AGES, figures, strict=True)]
    assert "rows_added_together" in shelf.population(rows, "Age", "Sex", "Value").codes


@pytest.mark.parametrize("mark", ["¹", " ²⁾", " 2)", " (30.3%)"])
def test_a_note_on_a_figure_is_no_digit(shelf, mark):
    rows = table(AGES, a=[f"{MEN[0]}{mark}", *MEN[1:]], b=WOMEN)
    assert shelf.marginals(rows, "x").groups["a"] == MEN.tolist()


def test_a_note_on_a_label_is_no_digit(shelf):
    understood = shelf.marginals(table(["15-24¹", *AGES[1:5], "65 and over²"], a=MEN, b=WOMEN), "x")
    assert understood.axis.edges.tolist() == [25, 35, 45, 55, 65]


def test_a_group_is_not_lost_to_a_hidden_small_count(shelf):
    rows = table(KINDS, a=MEN, b=WOMEN, c=[*MEN[:5], "<5"])
    assert shelf.marginals(rows, "x", blanks="zero").groups["c"] == [*MEN[:5], 0]


def test_a_sex_ratio_is_no_group_in_any_language(shelf):
    men, women = np.append(MEN.sum(), MEN), np.append(WOMEN.sum(), WOMEN)
    understood = shelf.marginals(
        table(["总计", *AGES], 男=men, 女=women, 性别比=(100 * men / women).round(2)), "x"
    )
    assert (list(understood.groups), understood.tv) == (["男", "女"], pytest.approx(tv(MEN, WOMEN)))
