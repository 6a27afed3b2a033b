"""Invented figures, laid out as statistical offices lay theirs out. Each layout must give them back."""

import numpy as np
import pytest

from evenhand.app.errors import InvalidInput
from tests.harness import make, upload
from tests.shelf import as_csv, as_workbook, tv

MEN, WOMEN = [31207, 28811, 35092, 20417, 6530], [29980, 27154, 36871, 24903, 11246]
BOTH = np.add(MEN, WOMEN).tolist()
OTHER_MEN, OTHER_WOMEN = [9120, 7345, 8801, 3017, 904], [8711, 7502, 9343, 4120, 1666]
OTHER_BOTH = np.add(OTHER_MEN, OTHER_WOMEN).tolist()
EDGES = [15, 30, 50, 75]
US = ["Under 15 years", "15 to 29 years", "30 to 49 years", "50 to 74 years", "75 years and over"]
UK = ["Aged 14 years and under", *(f"Aged {band}" for band in US[1:])]
EU = ["Y_LT15", "Y15-29", "Y30-49", "Y50-74", "Y_GE75"]
INDENT = "\xa0" * 4


def check(understood, groups, edges=EDGES):
    assert understood.axis.edges.tolist() == edges
    order = np.argsort(understood.support.points[:, 0])
    assert {name: np.take(row, order).tolist() for name, row in understood.groups.items()} == groups


def with_total(figures):
    return [sum(figures), *figures]


def with_margins(*figures):
    return [cell for figure in figures for cell in (f"{figure:,}", f"±{figure // 37:,}")]


def sex_by_age(men, women):
    return [sum(men) + sum(women), *with_total(men), *with_total(women)]


def test_census_bureau_view_with_sexes_down_the_side(shelf):
    labels = ["Total:", f"{INDENT}Male:", *(2 * INDENT + band for band in US)]
    labels += [f"{INDENT}Female:", *labels[2:]]
    header = [
        "Label (Grouping)",
        *(f"{at}!!{what}" for at in ("Ohio", "Utah") for what in ("Estimate", "Margin of Error")),
    ]
    figures = zip(labels, sex_by_age(MEN, WOMEN), sex_by_age(OTHER_MEN, OTHER_WOMEN), strict=True)
    rows = [header, *([label, *with_margins(*pair)] for label, *pair in figures)]
    check(shelf.marginals([row[:3] for row in rows], "age"), {"Male": MEN, "Female": WOMEN})
    states = shelf.marginals(rows, "Label (Grouping)")
    check(states, {"Ohio!!Estimate": BOTH, "Utah!!Estimate": OTHER_BOTH})
    assert "rows_added_together" in states.codes
    women = shelf.marginals(rows, "age", where={"section": "Female"})
    check(women, {"Ohio!!Estimate": WOMEN, "Utah!!Estimate": OTHER_WOMEN})
    long = shelf.population(rows, "age", "section", "Utah!!Estimate", columns={"age": "Label (Grouping)"})
    check(long, {"Female": OTHER_WOMEN, "Male": OTHER_MEN})


def test_census_bureau_subject_table(shelf):
    def row(label, pick):
        counts = [pick(figures) for figures in (BOTH, MEN, WOMEN)]
        shares = [
            f"{100 * count / sum(all_):.1f}%" for count, all_ in zip(counts, (BOTH, MEN, WOMEN), strict=True)
        ]
        return [
            label,
            *(
                cell
                for count, share in zip(counts, shares, strict=True)
                for cell in (*with_margins(count), share, "±0.1")
            ),
        ]

    names = ["Total", "Percent", "Male", "Percent Male", "Female", "Percent Female"]
    rows = [
        [
            "Label (Grouping)",
            *(f"Ohio!!{name}!!{what}" for name in names for what in ("Estimate", "Margin of Error")),
        ],
        [cell if "%" not in cell else "(X)" for cell in row("Total population", sum)],
        ["AGE", *[""] * 12],
        *(row(INDENT + band, lambda figures, at=at: figures[at]) for at, band in enumerate(US)),
        ["SELECTED AGE CATEGORIES", *[""] * 12],
        row("5 to 14 years", lambda figures: figures[0] * 2 // 3),
        row("Under 18 years", lambda figures: figures[0] + figures[1] // 5),
        row("30 years and over", lambda figures: sum(figures[2:])),
        ["SUMMARY INDICATORS", *[""] * 12],
        ["Median age (years)", *["38.1", "±0.1", "(X)", "(X)"] * 3],
        ["Sex ratio (males per 100 females)", "93.8", "±0.2", *["(X)"] * 10],
        ["PERCENT ALLOCATED", *[""] * 12],
        ["Age", "(X)", "(X)", "1.7%", *["(X)"] * 9],
    ]
    understood = shelf.marginals(rows, "Label (Grouping)")
    check(understood, {"Ohio!!Male!!Estimate": MEN, "Ohio!!Female!!Estimate": WOMEN})
    assert understood.left_out["Under 18 years"] == "overlap"
    assert understood.left_out["Median age (years)"] == "not_a_count"


def test_percentages_below_a_count_give_the_groups_sizes(shelf):
    bands = ["Less than $10,000", "$10,000 to $49,999", "$50,000 or more"]
    rows = [
        ["Label (Grouping)", "Households!!Estimate", "Families!!Estimate"],
        ["Total", "30,000", "10,000"],
        *zip(bands, ["5.2%", "31.7%", "63.1%"], ["3.0%", "22.4%", "74.6%"], strict=True),
        ["Median income (dollars)", "69,021", "85,028"],
        ["Mean income (dollars)", "97,196", "114,099"],
    ]
    understood = shelf.marginals(rows, "income")
    assert understood.tv == pytest.approx(0.115)
    assert understood.grouped.shares == pytest.approx([0.75, 0.25])


def test_census_bureau_download_with_bands_across(shelf):
    paths = ["Total:"] + [
        f"Total:!!{sex}:{band}" for sex in ("Male", "Female") for band in ("", *(f"!!{b}" for b in US))
    ]
    rows = [
        ["GEO_ID", "NAME", *(f"B01001_{at:03}{kind}" for at in range(1, 14) for kind in "EM"), ""],
        [
            "Geography",
            "Geographic Area Name",
            *(f"{what}!!{path}" for path in paths for what in ("Estimate", "Margin of Error")),
            "",
        ],
        *(
            [code, name, *(cell for figure in sex_by_age(*sexes) for cell in (figure, figure // 40)), ""]
            for code, name, sexes in (
                ("0400000US39", "Ohio", (MEN, WOMEN)),
                ("0400000US49", "Utah", (OTHER_MEN, OTHER_WOMEN)),
            )
        ),
    ]
    check(shelf.marginals(rows, "age"), {"Ohio": BOTH, "Utah": OTHER_BOTH})
    check(shelf.marginals(rows[:3], "age"), {"Male": MEN, "Female": WOMEN})
    check(shelf.marginals(rows, "age", where={"NAME": "Utah"}), {"Male": OTHER_MEN, "Female": OTHER_WOMEN})
    check(shelf.population(rows, "age", "Geographic Area Name"), {"Ohio": BOTH, "Utah": OTHER_BOTH})


def test_census_bureau_workbook(shelf):
    notes = [
        ["AGE BY SEX"],
        ["Note: some rows may be missing."],
        ["TABLE ID:", "B01001"],
        ["VINTAGE:", "2022"],
    ]
    figures = zip(["Total:", *US], with_total(BOTH), with_total(OTHER_BOTH), strict=True)
    data = [["", "Ohio", "", "Utah", ""], ["Label", *["Estimate", "Margin of Error"] * 2]]
    data += [[label, *with_margins(*pair)] for label, *pair in figures]
    understood = shelf.marginals(as_workbook({"Information": notes, "Data": data}), "Label")
    check(understood, {"Ohio / Estimate": BOTH, "Utah / Estimate": OTHER_BOTH})


def test_totals_with_numbers_for_labels(shelf):
    by_sex = {0: BOTH, 1: MEN, 2: WOMEN}
    rows = [
        [sex, age, count]
        for sex, counts in by_sex.items()
        for age, count in zip([0, 1, 2, 3, 4, 999], [*counts, sum(counts)], strict=True)
    ]
    understood = shelf.population([["SEX", "AGE", "POPEST"], *rows], "AGE", "SEX", "POPEST")
    assert (understood.groups, understood.points) == ({"1": MEN, "2": WOMEN}, [0, 1, 2, 3, 4])


def nomis(sex, *areas):
    figures = zip(["Total", *UK], *map(with_total, areas), strict=True)
    return [
        ["TS007 - Age"],
        ["Copyright reserved [from the service on 3 May 2023]"],
        ["Population :", "All usual residents"],
        ["Date       :", "2021"],
        ["Sex        :", sex],
        [],
        ["Age", *[cell for name in ("Leeds", "York")[: len(areas)] for cell in (name, "")]],
        ["", *["number", "%"] * len(areas)],
        [],
        *(
            [
                label,
                *(
                    cell
                    for n, area in zip(row, areas, strict=True)
                    for cell in (n, round(100 * n / sum(area), 1))
                ),
            ]
            for label, *row in figures
        ),
        [],
        ["In order to protect against disclosure, some records have been swapped between areas."],
        [],
    ]


def test_nomis_tables_one_below_another(shelf):
    check(
        shelf.marginals(nomis("Male", MEN, OTHER_MEN), "Age"),
        {"Leeds / number": MEN, "York / number": OTHER_MEN},
    )
    rows = (
        nomis("All persons", BOTH, OTHER_BOTH)
        + nomis("Male", MEN, OTHER_MEN)
        + nomis("Female", WOMEN, OTHER_WOMEN)
    )
    check(shelf.population(rows, "Age", "Sex", "York / number"), {"Female": OTHER_WOMEN, "Male": OTHER_MEN})
    areas = shelf.marginals(rows, "Age")
    check(areas, {"Leeds / number": BOTH, "York / number": OTHER_BOTH})
    assert areas.table.chosen == {"Sex": "All persons"}
    rows = nomis("All persons", BOTH) + nomis("Male", MEN) + nomis("Female", WOMEN)
    check(shelf.marginals(rows, "Age"), {"Male": MEN, "Female": WOMEN})


def test_ons_workbook_with_single_years_across(shelf):
    areas = {"Leeds": MEN, "York": WOMEN, "Bath": OTHER_MEN}
    nested = {"ENGLAND": np.sum([*areas.values()], axis=0).tolist(), "YORKSHIRE": BOTH} | areas
    sheets = {
        "Cover sheet": [["Population estimates"], ["Published in 2023"]],
        "Contents": [["Sheet", "Title"], ["MYE2", "Single years of age"], ["Notes", "Notes"]],
        "Notes": [["Number", "Note"], [1, "Figures are rounded."], [2, "Areas are as of April."]],
        "MYE2": [
            ["MYE2: Population estimates by single year of age"],
            ["This worksheet contains one table."],
            ["Code", "Name", "Geography", "All ages", 0, 1, 2, 3, "4+"],
            *(
                [f"E0600000{at}", name, "Area", *with_total(row)]
                for at, (name, row) in enumerate(nested.items())
            ),
        ],
    }
    check(shelf.marginals(as_workbook(sheets), "age"), areas, [1, 2, 3, 4])


def test_ons_long_table_with_codes(shelf):
    rows = [
        [
            "Areas Code",
            "Areas",
            "Sex Code",
            "Sex",
            "Age (6 categories) Code",
            "Age (6 categories)",
            "Observation",
        ]
    ]
    for area, sexes in (("Leeds", (WOMEN, MEN)), ("York", (OTHER_WOMEN, OTHER_MEN))):
        for code, (sex, counts) in enumerate(zip(("Female", "Male"), sexes, strict=True), 1):
            cells = enumerate(zip(["Does not apply", *UK], [0, *counts], strict=True))
            rows += [
                [f"E0{len(area)}", area, code, sex, at or -8, band, count] for at, (band, count) in cells
            ]
    understood = shelf.population(rows, "Age (6 categories)", "Sex", "Observation")
    check(
        understood, {"Female": np.add(WOMEN, OTHER_WOMEN).tolist(), "Male": np.add(MEN, OTHER_MEN).tolist()}
    )
    assert understood.grouped.sizes.sum() == sum(BOTH + OTHER_BOTH)
    assert understood.table.summed_over == ["Areas"]
    assert understood.codes == {"unknown_left_out", "rows_added_together"}


def test_statistics_canada_as_displayed(shelf):
    columns = [BOTH, OTHER_BOTH, MEN, OTHER_MEN, WOMEN, OTHER_WOMEN]
    figures = zip(["All ages", *US[:-1], "75 years and over 5"], *map(with_total, columns), strict=True)
    rows = [
        ["Population estimates on July 1 1 2"],
        ["Frequency: Annual"],
        [],
        ["Geography", "Canada", *[""] * 5],
        ["Gender 4", "Total - gender", "", "Men+", "", "Women+", ""],
        ["Age group 3", *[2023, 2024] * 3],
        ["", "Persons", *[""] * 5],
        *([label, *(f"{count:,}" for count in row)] for label, *row in figures),
        ["", "Years", *[""] * 5],
        ["Median age", *["40.6"] * 6],
        [],
        ["Symbol legend:"],
        ["E", "use with caution"],
        ["Footnotes:"],
        *([note, "Age at last birthday."] for note in range(1, 12)),
    ]
    expected = {
        "Men+ / 2023": MEN,
        "Men+ / 2024": OTHER_MEN,
        "Women+ / 2023": WOMEN,
        "Women+ / 2024": OTHER_WOMEN,
    }
    check(shelf.marginals(rows, "Age group"), expected)
    one_year = [[row[0], *row[1::2]] if len(row) > 2 else row for row in rows]
    check(shelf.marginals(one_year, "Age group"), {"Men+": MEN, "Women+": WOMEN})


def test_statistics_canada_long_table(shelf):
    rows = [["REF_DATE", "GEO", "DGUID", "Gender", "Age group", "UOM", "VECTOR", "VALUE", "STATUS"]]
    places = {
        "Canada": (np.add(MEN, OTHER_MEN), np.add(WOMEN, OTHER_WOMEN)),
        "Ontario": (MEN, WOMEN),
        "Yukon": (OTHER_MEN, OTHER_WOMEN),
    }
    for year in (2023, 2024):
        for at, (place, (men, women)) in enumerate(places.items()):
            for gender, counts in {
                "Total - gender": np.add(men, women),
                "Men+": men,
                "Women+": women,
            }.items():
                counts = np.multiply(counts, year - 2022)
                ages = {"All ages": sum(counts), **dict(zip(US, counts, strict=True))}
                ages |= {"15 to 49 years": sum(counts[1:3]), "Median age": 40.1, "Average age": 41.9}
                rows += [
                    [
                        year,
                        place,
                        f"2021A{at}",
                        gender,
                        age,
                        "Years" if "age" in age[4:].split() else "Persons",
                        f"v{len(rows)}{n}",
                        count,
                        "",
                    ]
                    for n, (age, count) in enumerate(ages.items())
                ]
    canada = {"Men+": places["Canada"][0].tolist(), "Women+": places["Canada"][1].tolist()}
    understood = shelf.population(rows, "Age group", "Gender", "VALUE", where={"REF_DATE": 2023})
    check(understood, canada)
    assert understood.table.chosen == {"REF_DATE": "2023", "GEO": "Canada"}
    assert "rows_added_together" in shelf.population(rows, "Age group", "Gender", "VALUE").codes
    provinces = shelf.population(rows, "Age group", "GEO", "VALUE", where={"ref_date": 2023})
    check(provinces, {"Ontario": BOTH, "Yukon": OTHER_BOTH})


def test_a_profile_of_several_tables_needs_one_chosen(shelf):
    rows = [
        ["Characteristic", "Total", "Men+", "Women+"],
        ["Total - Marital status", 9105, 4430, 4675],
        ["Married", 5210, 2615, 2600],
        ["Not married", 3890, 1820, 2075],
        ["Total - Tenure", 9100, 4435, 4670],
        ["Owner", 6325, 3200, 3120],
        ["Renter", 2780, 1230, 1555],
    ]
    with pytest.raises(InvalidInput, match=r"'Total - Marital status', 'Total - Tenure'.*where"):
        shelf.marginals(rows, "Characteristic")
    tenure = shelf.marginals(rows, "Characteristic", where={"section": "Total - Tenure"})
    assert tenure.groups == {"Men+": [3200, 1230], "Women+": [3120, 1555]}
    headed = [[row[0][8:], "", "", ""] if row[0].startswith("Total") else row for row in rows]
    with pytest.raises(InvalidInput, match="several tables of the same people: 'Marital status', 'Tenure'"):
        shelf.marginals(headed, "Characteristic")


def test_a_profile_that_repeats_its_bands_as_percentages(shelf):
    rows = [
        ["Characteristic", "Men+", "Women+"],
        ["Total - Age groups - 100% data", 3970, 3635],
        ["0 to 14 years", 820, 700],
        ["0 to 4 years", 305, 290],
        ["5 to 14 years", 520, 405],
        ["15 to 64 years", 2515, 2220],
        ["65 years and over", 640, 710],
        ["Total - Distribution (%) by age - 100% data", 100, 100],
        ["0 to 14 years", 20.7, 19.3],
        ["15 to 64 years", 63.3, 61.2],
        ["65 years and over", 16.1, 19.5],
    ]
    check(
        shelf.marginals(rows, "age"),
        {"Men+": [305, 520, 2515, 640], "Women+": [290, 405, 2220, 710]},
        [5, 15, 65],
    )
    with pytest.raises(InvalidInput, match="'Own' is repeated"):
        shelf.marginals([rows[0], ["Own", 5, 3], ["Rent", 4, 9], ["Other", 2, 2], ["Own", 1, 7]], "tenure")


def test_eurostat_key_and_codes(shelf):
    rows = []
    for sex, counts in {"F": WOMEN, "M": MEN, "T": BOTH}.items():
        ages = dict(zip(EU, counts, strict=True)) | {
            "TOTAL": sum(counts),
            "UNK": 0,
            "Y15-74": sum(counts[1:4]),
        }
        for age, count in ages.items():
            rows.append([f"A,NR,{age},{sex},AT", f"{count} p", ": " if age == "UNK" else f"{2 * count} "])
            rows.append([f"A,PC,{age},{sex},AT", f"{100 * count / sum(counts):.1f} ", ": c"])
    content = as_csv([["freq,unit,age,sex,geo\\TIME_PERIOD", "2023 ", "2022 "], *sorted(rows)], "\t")
    check(shelf.population(content, "age", "sex", "2023"), {"F": WOMEN, "M": MEN})
    shares = shelf.population(content, "age", "sex", "2023", where={"unit": "PC"})
    assert shares.tv == pytest.approx(tv(MEN, WOMEN), abs=1e-3)
    assert (list(shares.groups), shares.grouped.sizes) == (["F", "M"], None)
    assert "equal_shares" in shares.codes
    check(shelf.marginals(content, "age"), {"2023": BOTH, "2022": [2 * count for count in BOTH]})


def test_world_bank_series(shelf):
    bands = ["00-14", "15-29", "30-49", "50-74", "75 and above"]
    rows = [["Country Name", "Country Code", "Series Name", "Series Code", "2020 [YR2020]", "2024 [YR2024]"]]
    for country, (men, women) in {"Peru": (MEN, WOMEN), "Mali": (OTHER_MEN, OTHER_WOMEN)}.items():
        series = {"Population, total": sum(men + women)}
        for sex, counts in {"female": women, "male": men}.items():
            for band, count in zip(bands, counts, strict=True):
                series[f"Population ages {band}, {sex}"] = count
                series[f"Population ages {band}, {sex} (% of {sex} population)"] = 100 * count / sum(counts)
        rows += [
            [country, country[:3].upper(), name, f"SP.POP.{at}", count, ".."]
            for at, (name, count) in enumerate(series.items())
        ]
    rows += [[""] * 6, ["Data from database: Indicators", *[""] * 5], ["Last Updated: 07/01/2025", *[""] * 5]]
    understood = shelf.population(rows, "Series Name", "Country Name", "2020 [YR2020]")
    check(understood, {"Mali": OTHER_BOTH, "Peru": BOTH})
    sexes = shelf.population(rows, "Series Name", "section", "2020 [YR2020]", where={"Country Name": "Peru"})
    check(sexes, {"female": WOMEN, "male": MEN})


def test_world_bank_bulk_file(shelf):
    rows = [["Data Source", "Indicators", ""], [], ["Last Updated Date", "2025-07-01", ""], []]
    rows.append(
        ["Country Name", "Country Code", "Indicator Name", "Indicator Code", "1960", "1961", "1962", ""]
    )
    ages = {"Population ages 0-14, total": (5123, 5340), "Population ages 15-64, total": (9871, 9902)}
    ages |= {"Population ages 65 and above, total": (1207, 1466), "Population, total": (16201, 16708)}
    rows += [
        ["Peru", "PER", name, f"SP.{at}", *counts, "", ""] for at, (name, counts) in enumerate(ages.items())
    ]
    check(
        shelf.marginals(rows, "Indicator Name"),
        {"1960": [5123, 9871, 1207], "1961": [5340, 9902, 1466]},
        [15, 65],
    )


@pytest.mark.parametrize(
    ("file", "feature", "groups", "points", "expected"),
    [
        ("statcan-age.csv", "Age group 3 6", ["2021", "2025"], 21, 0.0287),
        ("statcan-all-ages-row.csv", "Age group 3 6", ["2021", "2025"], 21, 0.0287),
        ("acs-table-view.csv", "Label (Grouping)", None, 6, 0.3185),
        ("last-row-all.csv", "band", None, 3, 0.2143),
        ("total-column.csv", "age", None, 3, 0.2143),
        ("merged-group.xlsx", "decile", None, 3, 0.375),
        ("nomis-footnote.csv", "Ethnic Group", None, 2, round(tv([175974, 8196], [8035, 1684]), 4)),
    ],
)
def test_the_shared_tables(shelf, shared, file, feature, groups, points, expected):
    understood = shelf.marginals(shared / "inputs" / "files" / file, feature, groups=groups)
    assert (len(understood.groups), len(understood.points), round(understood.tv, 4)) == (2, points, expected)


def test_the_shared_tables_with_more_to_them(shelf, shared):
    files = shared / "inputs" / "files"
    races = shelf.marginals(files / "acs-margins-as-groups.csv", "NAME")
    assert (len(races.groups), races.groups["White alone"][0]) == (8, 40358050)
    assert sum(row[0] for row in races.groups.values()) == 55982803
    assert shelf.population(files / "merged-group.xlsx", "decile", "sex", "people").tv == pytest.approx(0.375)
    assert "partial_table" in shelf.marginals(files / "nomis-footnote.csv", "Ethnic Group").codes
    bmi = shelf.population(files / "eurostat-flags.tsv", "bmi", "sex", "MT")
    assert (bmi.axis.edges.tolist(), bmi.groups["F"]) == ([18.5, 25, 30], [1.6, 31.4, 36.5, 30.5])
    rest = shelf.population(files / "eurostat-flags.tsv", "bmi", "sex", "DE", blanks="zero")
    assert rest.groups["M"][0] == 0
    with pytest.raises(InvalidInput, match=r"'LT18P5', 'M' is blank.*blanks"):
        shelf.population(files / "eurostat-flags.tsv", "bmi", "sex", "DE")


def test_from_a_download_to_repaired_rows(client):
    marginals = {"data": upload(client, as_csv(nomis("Male", MEN, OTHER_MEN)))}
    request = {"features": [{"name": "age"}], "marginals": marginals, "parity": {"max_tv": 0}}
    repair_map = make(client, "repair-maps", request)
    assert repair_map["result"]["tv_before"] == pytest.approx(tv(MEN, OTHER_MEN))
    assert repair_map["result"]["table"]["groups"] == {"Leeds / number": MEN, "York / number": OTHER_MEN}
    again = make(client, "repair-maps", repair_map["request"])
    assert again["result"]["objective"] == pytest.approx(repair_map["result"]["objective"])

    rows = [{"age": 80}, {"age": UK[-1]}] * 100
    answer = client.post(
        f"/v1/repair-maps/{again['id']}/projections", json={"data": {"rows": rows}, "seed": 0}
    )
    ages = [row["age"] for row in answer.json()["rows"]]
    assert {type(age) for age in ages[::2]} == {int} and min(ages[::2]) < 75
    assert {UK[-1]} < set(ages[1::2]) <= set(UK)
    assert "Totals of other figures" in client.get(f"/repair-maps/{again['id']}").text
