"""What the guess makes of awkward tables, and layouts that correct it. The figures are invented."""

import io

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.errors import InvalidInput
from tests.shelf import as_csv, tv

BANDS = ["Under 15", "15 to 64", "65 and over"]
NORTH, SOUTH = [3120, 9871, 2207], [4015, 8302, 1166]
JOBS = [
    f"{kind} {trade}"
    for trade in ("cooks", "clerks", "nurses", "guards")
    for kind in ("Head", "Other", "Relief")
]
PLAIN = [["age", "North", "South"], *map(list, zip(BANDS, NORTH, SOUTH, strict=True))]
COLUMNS = [{"at": 0, "role": "feature"}, {"at": 1, "through": 2, "role": "counts"}]


def job_tree(seed, groups):
    """Rows of (level, label, figures) in thousands, rounded one by one, and the figures of the leaves."""
    exact = np.random.default_rng(seed).uniform(2, 60, (len(JOBS), groups))
    rows = [(0, "Total employed", exact.sum(axis=0))]
    for at, name in enumerate(["Kitchen", "Office", "Care", "Security"]):
        rows.append((1, name, exact[3 * at : 3 * at + 3].sum(axis=0)))
        rows += [(2, JOBS[leaf], exact[leaf]) for leaf in range(3 * at, 3 * at + 3)]
    return [
        (level, label, figures.round().astype(int).tolist()) for level, label, figures in rows
    ], exact.round()


@pytest.mark.parametrize("seed", range(4))
def test_naming_two_groups_finds_the_totals_that_all_columns_show(shelf, seed):
    rows, leaves = job_tree(seed, 6)
    table = [["Job", *"abcdef", "Median age"], *([label, *row, 40.5 + level] for level, label, row in rows)]
    understood = shelf.marginals(table, "Job", groups=["b", "e"])
    assert understood.points == JOBS
    assert understood.tv == pytest.approx(tv(leaves[:, 1], leaves[:, 4]))
    turned = [
        ["Age", *(label for _, label, _ in rows)],
        *zip("abcdef", *(row for *_, row in rows), strict=True),
    ]
    assert shelf.marginals(turned, "job", across=True, groups=["b", "e"]).points == JOBS


@pytest.mark.parametrize("form", ["spaces", "quoted", "dots", "xlsx"])
def test_indentation_marks_subtotals_that_two_round_columns_cannot_prove(shelf, form):
    rows, leaves = job_tree(0, 2)
    mark = {"spaces": "  ", "quoted": "\xa0\xa0", "dots": "."}.get(form, "")
    content = as_csv([["Job", "a", "b"], *([mark * level + label, *row] for level, label, row in rows)])
    if form == "xlsx":
        with xlsxwriter.Workbook(file := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Job", "a", "b"])
            for at, (level, label, row) in enumerate(rows, 1):
                sheet.write(at, 0, label, book.add_format({"indent": level}))
                sheet.write_row(at, 1, row)
        content = file.getvalue()
    understood = shelf.marginals(content, "Job")
    assert [point.lstrip(".") for point in understood.points] == JOBS
    assert understood.tv == pytest.approx(tv(*leaves.T))


def test_indented_rows_that_fall_short_are_parts_of_their_parent(shelf):
    rows = [
        ["Tenure", "a", "b"],
        ["Own", 710, 503],
        ["Rent", 222, 319],
        ["  Social", 101, 12],
        ["Other", 9, 14],
    ]
    assert shelf.marginals(rows, "Tenure").left_out == {"Social": "overlap"}


def test_a_label_under_two_parents_is_two_categories(shelf):
    rows = [["Job", "a", "b"], ["All jobs", 1650, 1522], ["  Office", 932, 822], ["    Clerks", 710, 503]]
    rows += [["    Other", 222, 319], ["  Care", 718, 700], ["    Nurses", 301, 655], ["    Other", 417, 45]]
    assert shelf.marginals(rows, "Job").points == ["Clerks", "Office / Other", "Nurses", "Care / Other"]


def test_an_indented_head_is_a_section(shelf):
    rows = [["Label", "Men", "Women"], ["EDUCATION", "", ""]]
    for head, (men, women) in {"Young": ([51, 82], [33, 95]), "Old": ([710, 222], [503, 319])}.items():
        rows += [
            [f"  {head}", sum(men), sum(women)],
            *zip(["    School", "    Degree"], men, women, strict=True),
        ]
    rows += [["EARNINGS", "", ""], ["  Degree", 61200, 48100]]
    assert shelf.marginals(rows, "education", where={"section": "old"}).groups == {
        "Men": [710, 222],
        "Women": [503, 319],
    }
    with pytest.raises(InvalidInput, match=r"several tables.*'Young', 'Old'"):
        shelf.marginals(rows, "education")


def test_sections_within_sections(shelf):
    rows, scales = [["Age, sex and race", "Employed"]], {"TOTAL": 5, "WHITE": 3, "BLACK": 1}
    for race, scale in scales.items():
        men, women = np.multiply(NORTH, scale) + scale**2, np.multiply(SOUTH, scale)
        for head, figures in {race: men + women, "Men": men, "Women": women}.items():
            rows += [[head, ""], *zip(BANDS, figures.tolist(), strict=True)]

    def read(**settings):
        return shelf.population(
            rows, "age", "section", "Employed", columns={"age": rows[0][0]}, **settings
        ).groups

    assert read(groups=["Men", "Women"])["Men"] == [5 * n + 25 for n in NORTH]
    assert read(where={"section": "BLACK"}) == {"Men": [n + 1 for n in NORTH], "Women": SOUTH}
    assert read(groups=["White", "Black"])["BLACK"] == [a + b + 1 for a, b in zip(NORTH, SOUTH, strict=True)]


SHARES = [["Nurses", 3000, 88.0, 12.0], ["Cooks", 1000, 40.5, 59.5], ["Pilots", 150, 6.0, 94.0]]
COUNTS = {"Women": [2640, 405, 9], "Men": [360, 595, 141]}


@pytest.mark.parametrize("heading", ["{}", "% {}", "Percent {}"])
@pytest.mark.parametrize("is_named", [False, True])
def test_percentages_of_each_row_become_counts(shelf, heading, is_named):
    names = [heading.format(name) for name in COUNTS]
    rows = [["Job", "Employed", *names], *SHARES]
    groups = names if is_named else None
    given, inferred = (
        shelf.marginals(rows, "Job", groups=groups, percent_of=at) for at in ("employed", None)
    )
    assert list(given.groups.values()) == list(inferred.groups.values()) == list(COUNTS.values())
    assert given.grouped.sizes.tolist() == [3054, 1096]
    assert inferred.codes - given.codes == {"percent_of_inferred"}


def test_a_last_row_that_adds_up_percentages_does_not_hide_them(shelf):
    rows = [["Job", "Employed", "Women %", "Men %"], *SHARES, ["Total", 4150, 134.5, 165.5]]
    assert list(shelf.marginals(rows, "Job").groups.values()) == list(COUNTS.values())


def test_percentages_of_each_row_are_refused_where_their_base_is_in_doubt(shelf):
    rows = [["Job", "Women %", "Men %"], *([job, *shares] for job, _, *shares in SHARES)]
    with pytest.raises(InvalidInput, match=r"add up to 166.*percent_of"):
        shelf.marginals(rows, "Job")
    assert len(shelf.marginals(rows, "Job", keep="all").points) == 3
    rows = [
        ["Job", "2023", "2024", "Women %", "Men %"],
        *([job, n, n + 7, *rest] for job, n, *rest in SHARES),
    ]
    with pytest.raises(InvalidInput, match="It could be '2023', '2024'"):
        shelf.marginals(rows, "Job", groups=["Women %", "Men %"])


AGES = [f"{10 * at} to {10 * at + 9}" for at in range(10)]
MEN, WOMEN = np.random.default_rng(3).integers(1000, 9000, (2, 10)).tolist()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Born", range(2019, 2009, -1)),
        ("Year of the count", [2021] * 10),
        ("Pos", range(1, 11)),
        ("Area id2", [27003] * 10),
        ("Rank", [3, 1, 2, 9, 8, 4, 7, 5, 10, 6]),
    ],
)
def test_a_year_or_an_id_is_no_group(shelf, name, values):
    rows = [["age", name, "Men", "Women"], *zip(AGES, values, MEN, WOMEN, strict=True)]
    assert shelf.marginals(rows, "age").groups == {"Men": MEN, "Women": WOMEN}


def test_what_where_chooses_by_is_no_group(shelf):
    rows = [["age", "Wave", "Era", "Day", "Men", "Women"]]
    for wave, day in ((7, "31.12.2019"), (8, "31.12.2020")):
        rows += [
            [age, wave, wave + 20, day, wave * a, wave * b]
            for age, a, b in zip(AGES, MEN, WOMEN, strict=True)
        ]
    expected = {"Men": [8 * n for n in MEN], "Women": [8 * n for n in WOMEN]}
    for where in ({"Wave": 8}, {"Day": "31.12.2020"}, {"Day": "2020-12-31"}):
        assert shelf.marginals(rows, "age", where=where).groups == expected
    assert list(shelf.marginals(rows, "age").groups) == ["Men", "Women"]


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["0 years", "1 year", "2 years"], [1, 2]),
        (["17 ans", "18 ans", "19 ans"], [18, 19]),
        (["Under $10;000", "$10;000 to $19;999", "$20;000 and over"], [10000, 20000]),
        (["Year 7", "Year 8", "Year 9"], None),
    ],
)
def test_single_years_are_bands(shelf, labels, edges):
    axis = shelf.marginals([PLAIN[0], *zip(labels, NORTH, SOUTH, strict=True)], "age").axis
    assert (axis.edges if edges is None else axis.edges.tolist()) == edges


def test_errors_name_the_rows_at_fault(shelf):
    with pytest.raises(InvalidInput, match="is repeated, in rows 1, 4"):
        shelf.marginals([PLAIN[0], ["Own", 5, 3], ["Rent", 4, 9], ["Other", 2, 2], ["Own", 1, 7]], "age")
    with pytest.raises(InvalidInput, match="no number in row 2"):
        shelf.marginals([PLAIN[0], ["Own", 5, 3], ["Rent", "", 9], ["Other", 2, 2]], "age")
    rows = [["x", "a", "b"], ["Total", 932, 822], ["Own", 710, 503], ["Rent", 222, 319]]
    with pytest.raises(InvalidInput, match="Look first at 'House', 'Flat'"):
        shelf.marginals([*rows, ["House", 641, 600], ["Flat", 388, 415]], "x")


def test_a_layout_says_what_codes_count(shelf):
    codes = [f"B01001_00{at}E" for at in range(3, 9)]
    rows = [[*codes, "NAME", "state"], [*NORTH, *SOUTH, "Ohio", "39"], [*SOUTH, *NORTH, "Iowa", "19"]]
    with pytest.raises(InvalidInput, match=r"variable codes alone.*layout"):
        shelf.marginals(rows, "age", where={"NAME": "Ohio"})
    columns = [
        {"at": at, "role": "counts", "group": ("Men", "Women")[at // 3], "value": BANDS[at % 3]}
        for at in range(6)
    ]
    understood = shelf.marginals(rows, "age", where={"NAME": "Ohio"}, layout={"columns": columns})
    assert (understood.groups, understood.axis.edges.tolist()) == ({"Men": NORTH, "Women": SOUTH}, [15, 65])


def test_a_layout_is_obeyed_and_still_checked(shelf):
    rows = [*PLAIN, ["Kaikki", sum(NORTH), sum(SOUTH)]]

    def read(*entries, **settings):
        return shelf.marginals(rows, "age", layout={"columns": COLUMNS, "rows": entries}, **settings)

    assert len(read().points) == 4 and "possible_total" in read().codes
    total, out = {"at": 3, "role": "total"}, {"at": 0, "role": "left_out"}
    assert (read(total).groups["North"], read(total).codes) == (NORTH, set())
    assert read(total, out).codes == {"partial_table"}
    assert read(total, out).left_out == {"Under 15": "asked", "Kaikki": "total"}
    assert read(total, out, {"at": 0, "role": "counts", "value": "0-14"}).points[0] == "0-14"
    assert read(total, leave_out=["65 and over"]).points == BANDS[:2]
    with pytest.raises(InvalidInput, match="count people twice"):
        read({"at": 2, "role": "total"})


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"shape": [4, 3]}, "made for a table of 4 rows"),
        ({"rows": [{"at": 3, "role": "total"}]}, "no position 3"),
        ({"rows": [{"at": 0, "through": 2, "role": "left_out"}]}, "Nothing is left"),
        ({"columns": COLUMNS[:1]}, "No column of the table"),
        ({"columns": [{"at": 0, "through": 1, "role": "feature"}]}, "More columns have the role 'feature'"),
        ({"columns": [{"at": 0, "through": 2, "role": "counts"}]}, "must hold numbers"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(shelf, layout, cause):
    with pytest.raises(InvalidInput, match=cause):
        shelf.marginals(PLAIN, "age", layout={"columns": COLUMNS} | layout)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([None, "a", "b"]), min_size=4, max_size=8), st.integers(0, 99))
def test_counts_are_the_sums_of_the_cells_that_a_layout_names(shelf, groups, seed):
    groups = ["a", "b", *groups]
    figures = np.random.default_rng(seed).integers(1, 999, (len(groups), 3))
    rows = [["who", *BANDS], *([f"r{at}", *row] for at, row in enumerate(figures.tolist()))]
    entries = [
        {"at": at, "role": "counts" if name else "left_out", "group": name} for at, name in enumerate(groups)
    ]
    layout = {"columns": [{"at": 1, "through": 3, "role": "counts"}], "rows": entries}
    expected = {name: figures[np.equal(groups, name)].sum(axis=0).tolist() for name in "ab"}
    assert shelf.marginals(rows, "age", layout=layout).groups == expected


def test_overlapping_percentages_of_a_group_are_not_taken_for_those_of_a_row(shelf):
    rows = [["Schooling", "Total", "Percent men", "Percent women"], ["None", 1130, 12.1, 10.4]]
    rows += [["School", 5790, 60.3, 55.6], ["Degree", 3080, 27.6, 34.0], ["Any course", 7100, 68.9, 73.2]]
    with pytest.raises(InvalidInput, match="some rows overlap"):
        shelf.marginals(rows, "Schooling", groups=rows[0][2:])


def test_a_section_of_medians_is_no_table_of_counts(shelf):
    rows = [["Label", "Men", "Women"], ["PEOPLE", "", ""], ["  All", 932, 822], ["MEDIAN EARNINGS", "", ""]]
    rows += [["  Earners", 51200, 38100], ["    School", 41200, 28100], ["    Degree", 71200, 52100]]
    assert "perhaps_no_counts" in shelf.marginals(rows, "x", where={"section": "Earners"}).codes
