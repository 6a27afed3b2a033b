import pytest

from tests.censuses import counted, people, typed
from tests.harness import codes, make, refusal, upload

AREA = typed(["north", "south"], a=[700, 300], b=[400, 600])


def grade(**groups):
    return typed([1, 2], "grade", **groups)


def refused(client, *tables, **more):
    response = client.post("/v1/censuses", json={"tables": tables, **more})
    refusal(response)
    return response.json()


def test_typed_uploaded_and_surveyed_tables_are_the_same_table(client):
    pasted = {
        "features": [{"name": "Region of residence"}],
        "columns": ["area"],
        "marginals": {"data": upload(client, "Region of residence,B,A\nsouth,600,300\nnorth,400,700")},
    }
    rows = [
        {"area": area, "g": group, "n": count}
        for group, counts in AREA["marginals"]["groups"].items()
        for area, count in zip(("north", "south"), counts, strict=True)
    ]
    surveyed = {
        "features": [{"name": "Area"}],
        "population": {"data": {"rows": rows}, "group_by": ["g"], "weight": "n"},
    }
    census = make(client, "censuses", {"tables": [AREA, pasted, surveyed]})
    assert census["warnings"] == []
    assert census["result"]["features"] == ["area"]
    assert [(table["tv"], table["size"]) for table in census["result"]["tables"]] == [
        pytest.approx((0.3, 2000))
    ] * 3
    assert [use["field"] for use in census["provenance"]["tables"]] == [
        "tables[1].marginals.data",
        "tables[2].population.data",
    ]


def test_totals_that_disagree_are_reconciled_to_the_largest_table(client):
    census = make(client, "censuses", {"tables": [AREA, grade(a=[1000, 500], b=[400, 600])]})
    assert census["result"]["groups"]["a"]["share"] == pytest.approx(0.6)
    (warning,) = census["warnings"]
    assert warning["code"] == "totals_reconciled"
    assert "1 (area) has 1,000 'a'" in warning["message"]


def test_percentages_borrow_shares_and_size_or_say_what_was_assumed(client):
    percentages = grade(a=[60, 40], b=[30, 70])
    assert codes(make(client, "censuses", {"tables": [percentages]})) == {"equal_shares", "size_assumed"}
    assert codes(make(client, "censuses", {"tables": [percentages, AREA]})) == {"size_assumed"}
    stated = make(client, "censuses", {"tables": [percentages], "shares": {"A": 1, "b": 3}, "size": 800})
    assert stated["warnings"] == []
    assert (stated["result"]["groups"]["a"]["share"], stated["result"]["tables"][0]["size"]) == (0.25, 800)


def test_tables_with_different_groups_are_refused_by_name(client):
    problem = refused(client, AREA, grade(a=[5, 5], c=[5, 5]))
    assert "Table 2 (grade) has the groups 'a', 'c', but table 1 (area) has 'a', 'b'" in problem["detail"]


def test_tables_that_contradict_each_other_are_refused_by_name(client):
    crossed = {
        "features": [{"name": "grade"}, {"name": "area"}],
        "marginals": {
            "support": [[1, "north"], [1, "south"], [2, "north"], [2, "south"]],
            "groups": {"a": [400, 100, 300, 200], "b": [450, 50, 350, 150]},
        },
    }
    detail = refused(client, AREA, crossed)["detail"]
    assert (
        "Tables 1 (area) and 2 (grade by area) contradict each other: they put 40% of the group 'b'" in detail
    )
    crossed["marginals"]["groups"]["b"] = [200, 300, 220, 280]
    assert codes(make(client, "censuses", {"tables": [AREA, crossed]})) == {"tables_differ"}


def test_differently_banded_tables_are_compared_on_the_bands_they_share(client):
    fine = typed([20, 30, 40, 50], "age", a=[100, 200, 300, 400], b=[400, 300, 200, 100])
    coarse = typed(["under 40", "40 and over"], "age", a=[300, 700], b=[700, 300])
    assert make(client, "censuses", {"tables": [fine, coarse]})["warnings"] == []
    coarse["marginals"]["groups"]["a"] = [700, 300]
    assert "contradict" in refused(client, fine, coarse)["detail"]


def test_an_error_in_a_table_names_that_table(client):
    problem = refused(client, AREA, grade(a=[1, 2, 3], b=[1, 2]))
    assert problem["errors"][0]["field"] == "tables[1].marginals.groups.a"


def test_past_the_limit_of_cells_codes_are_pooled_and_amounts_refused(client):
    wide = typed([f"z{at}" for at in range(1500)], "zone", **{name: [7] * 1500 for name in "abcd"})
    assert "levels_pooled" in codes(make(client, "censuses", {"tables": [wide]}))
    wide["marginals"]["support"], wide["features"][0]["kind"] = list(range(1500)), "numeric"
    assert "limit of 1,365" in refused(client, wide)["detail"]


def test_a_crossed_survey_pools_its_rare_cells_and_still_gives_the_truth(client):
    survey, rows = people(0, 3000, interaction=1.0), people(1, 20_000, interaction=1.0)
    features = [{"name": "age", "bins": [30, 40, 50]}, {"name": "area"}, {"name": "grade"}]
    population = {"data": upload(client, survey.write_csv()), "group_by": ["group"]}
    audit = {
        "data": upload(client, rows.drop("group").write_csv()),
        "score": "score",
        "threshold": 0.5,
        "kappa": 0,
    }
    truth = (rows.filter(group="a")["score"] >= 0.5).mean()
    errors = []
    for tables in (
        [{"features": features, "population": population}],
        [counted(survey, one["name"]) for one in features],
    ):
        census_id = make(client, "censuses", {"tables": tables})["id"]
        found = make(client, "blind-audits", {"census_id": census_id, **audit})["result"]["groups"]["a"]
        errors.append(abs(found["selection_rate"] - truth))
    assert errors[0] < 0.015 < 0.04 < errors[1]
