"""Maps and screenings from tables of people."""

import json

import numpy as np
import polars as pl
import pytest

from evenhand.app.features.repair import screening
from evenhand.app.features.repair.request import ScreeningRequest
from tests.harness import codes, make, refusal, upload
from tests.repairs import (
    ADULT_BINS,
    ADULT_COLUMNS,
    adult_csv,
    column,
    coupling_of,
    post_projection,
    project,
    sample_tv,
    small_request,
)


@pytest.fixture(scope="module")
def staff():
    generator = np.random.default_rng(1)
    is_woman = generator.random(6000) < 0.4
    return pl.DataFrame(
        {
            "sex": np.where(is_woman, "F", "M"),
            "site": generator.choice(["north", "south"], 6000),
            "pay": generator.lognormal(10.5 - 0.15 * is_woman, 0.4).round(2),
            "hours": generator.binomial(60, 0.62 - 0.03 * is_woman),
            "team": np.where(
                generator.random(6000) < 0.3 + 0.2 * is_woman, "care", generator.choice(["it", "hr"], 6000)
            ),
            "survey": generator.uniform(0.5, 3, 6000).round(3),
        }
    )


@pytest.fixture(scope="module")
def staff_file(client, staff):
    return upload(client, staff.write_csv())


@pytest.fixture(scope="module")
def adult(client, shared):
    return upload(client, adult_csv(shared), columns=ADULT_COLUMNS)


def by_sex(data, features, **changes):
    population = {"data": data, "group_by": ["sex"]} | changes.pop("population", {})
    return {"features": features, "population": population, "parity": {"max_tv": 0}} | changes


def split_tv(projection, cells, weight=None):
    rows = pl.DataFrame(projection["rows"])
    weights = rows["_weight"] * (1 if weight is None else rows[weight])
    return sample_tv(cells(rows), rows["sex"] == "F", weights)


def test_screening_gives_the_published_adult_figures(client, adult):
    features = [{"name": name, "bins": edges} for name, edges in ADULT_BINS.items()]
    for who, expected, selected in (
        (
            {"group_by": ["race"], "groups": ["Black", "White"]},
            [0.0415, 0.1187, 0.0268, 0.0142, 0.1222],
            "education_num",
        ),
        ({"group_by": ["sex"]}, [0.1010, 0.0710, 0.0369, 0.0201, 0.1819], "age"),
    ):
        screening = client.post("/v1/screenings", json={"data": adult, "features": features, **who}).json()
        assert [round(feature["tv"], 4) for feature in screening["features"]] == expected
        assert screening["selected"] == ["hours_per_week", selected]


def test_screening_tells_differences_from_noise(client, staff):
    rows = staff.with_columns(name=pl.format("p{}", pl.int_range(pl.len())), blank=None)
    screening = client.post(
        "/v1/screenings", json={"data": upload(client, rows.write_csv()), "group_by": ["sex"]}
    ).json()
    found = {feature["name"]: feature for feature in screening["features"]}
    assert set(screening["selected"]) == {"pay", "hours", "team"}
    assert found["survey"]["tv"] < 1.2 * found["survey"]["noise_p95"] < found["pay"]["tv"]
    assert (found["name"]["tv"], found["blank"]["tv"], codes(screening)) == (None, None, {"not_measured"})
    few = {"data": {"rows": staff.head(40).select("sex", "survey").to_dicts()}, "group_by": ["sex"]}
    assert codes(client.post("/v1/screenings", json=few).json()) == {"within_noise"}


def test_the_interval_for_new_people_holds_on_held_out_adults(client, shared):
    training = upload(client, shared / "data" / "adult.data", columns=ADULT_COLUMNS)
    held_out = upload(client, shared / "data" / "adult.test", columns=ADULT_COLUMNS)
    features = [{"name": name, "bins": ADULT_BINS[name]} for name in ("age", "hours_per_week")]
    repair_map = make(client, "repair-maps", by_sex(held_out, features))
    response = post_projection(client, repair_map, training, "application/vnd.apache.parquet", mode="split")
    rows = pl.read_parquet(response.content)
    cells = sum(
        5**at * np.digitize(rows[name], ADULT_BINS[name]) for at, name in enumerate(["age", "hours_per_week"])
    )
    interval = json.loads(response.headers["evenhand-report"])["expected_tv"]
    assert interval["upper"] < repair_map["result"]["tv_new_people"]["split_upper"], (
        "there are twice the rows"
    )
    assert (
        interval["lower"]
        < sample_tv(cells, rows["sex"] == "Female", rows["_weight"])
        < interval["upper"]
        < 0.06
    )


def test_survey_weights_are_honoured(client, staff, staff_file):
    repair_map = make(
        client, "repair-maps", by_sex(staff_file, [{"name": "hours"}], population={"weight": "survey"})
    )
    assert repair_map["result"]["tv_before"] == pytest.approx(
        sample_tv(staff["hours"], staff["sex"] == "F", staff["survey"])
    )
    assert (
        split_tv(project(client, repair_map, staff_file, mode="split"), lambda rows: rows["hours"], "survey")
        < 1e-7
    )
    women = staff.filter(sex="F")["survey"]
    assert repair_map["result"]["groups"]["F"]["count"] == pytest.approx(
        women.sum() ** 2 / (women**2).sum(), abs=0.1
    )


def test_a_table_of_counts_is_the_same_as_its_rows(client, staff, staff_file):
    counts = {"rows": staff.group_by("sex", "hours").len().to_dicts()}
    tabulated = make(client, "repair-maps", by_sex(counts, [{"name": "hours"}], population={"weight": "len"}))
    listed = make(client, "repair-maps", by_sex(staff_file, [{"name": "hours"}]))
    assert tabulated["result"]["objective"] == pytest.approx(listed["result"]["objective"])
    assert tabulated["result"]["tv_new_people"] == pytest.approx(listed["result"]["tv_new_people"], rel=0.15)
    assert tabulated["request"]["population"]["data"] == {"row_count": len(counts["rows"])}


def test_continuous_values_are_binned_and_come_back_in_their_units(client, staff, staff_file):
    repair_map = make(client, "repair-maps", by_sex(staff_file, [{"name": "Pay "}]))
    edges = repair_map["result"]["features"][0]["edges"]
    before, after = (
        staff["pay"].to_numpy(),
        np.array(column(project(client, repair_map, staff_file, seed=0), "pay")),
    )
    assert np.bincount(np.digitize(before, edges)).tolist() == pytest.approx([120] * 50, abs=2)
    stayed = np.digitize(before, edges) == np.digitize(after, edges)
    assert stayed.any() and (after[stayed] == before[stayed]).all()
    assert np.isin(after, before).all()
    assert np.quantile(after, [0.1, 0.5, 0.9]) == pytest.approx(
        np.quantile(before, [0.1, 0.5, 0.9]), rel=0.02
    )
    split = project(client, repair_map, staff_file, mode="split")
    assert split_tv(split, lambda rows: np.digitize(rows["pay"], edges)) < 1e-7
    expected = np.bincount(column(split, "_row"), np.multiply(column(split, "pay"), column(split, "_weight")))
    assert column(project(client, repair_map, staff_file, mode="mean"), "pay") == pytest.approx(expected)


def test_a_map_outlives_its_table_and_mixes_kinds_of_feature(client, staff):
    sensitive = upload(client, staff.write_csv())
    features = [{"name": "hours", "bins": [34, 37, 40]}, {"name": "team"}]
    repair_map = make(client, "repair-maps", by_sex(sensitive, features))
    assert client.delete(f"/v1/datasets/{sensitive['dataset_id']}").status_code == 204
    split = project(client, repair_map, staff.to_dicts(), mode="split")
    cells = lambda rows: np.digitize(rows["hours"], [34, 37, 40]) + 4 * rows["team"].rank("dense").to_numpy()  # noqa: E731
    assert split_tv(split, cells) < 1e-7
    assert {type(value) for value in column(split, "hours")} == {int}
    assert repair_map["result"]["distortion"]["rank_correlation"]["team"] is None
    assert coupling_of(client, repair_map, feature="team")["source_support"] == ["care", "hr", "it"]

    odd = project(client, repair_map, [{"hours": 35, "team": " IT"}, {"hours": 35, "team": "legal"}])
    assert odd["rows"][0]["team"] in ("care", "hr", "it")
    assert odd["rows"][1] == {"hours": 35, "team": "legal"}
    assert (odd["report"]["unknown_category"], codes(odd)) == (1, {"unknown_category"})
    assert "has no mean" in refusal(post_projection(client, repair_map, staff.to_dicts()[:1], mode="mean"))


@pytest.mark.parametrize("values", [[1, 2, 3, 4], ["01", "02", "03", "04"], [0.5, 1, 1.5, 2]])
def test_categories_come_back_in_their_own_type(client, values):
    request = small_request(
        features=[{"name": "score", "kind": "categorical"}], marginals={"support": values}
    )
    repaired = project(
        client, make(client, "repair-maps", request), [{"score": value} for value in values] * 50
    )
    assert set(column(repaired)) == set(values)


def test_a_cell_that_the_support_lacks_takes_the_nearest_point(client):
    features = [{"name": "x"}, {"name": "y"}]
    request = small_request(features=features, marginals={"support": [[0, 0], [0, 1], [1, 0], [9, 9]]})
    repair_map = make(client, "repair-maps", request)
    lacking = project(client, repair_map, [{"x": 0, "y": 9}, {"x": 9, "y": 0}], mode="mean")
    assert (
        lacking["rows"]
        == project(client, repair_map, [{"x": 0, "y": 1}, {"x": 1, "y": 0}], mode="mean")["rows"]
    )
    assert lacking["report"]["unseen_combination"] == 2


def test_groups_intersect_merge_and_count_the_unknown(client, staff):
    rows = staff.to_dicts()
    rows[0]["sex"], rows[1]["sex"], rows[2]["hours"] = None, f" {rows[1]['sex'].lower()}", None
    request = by_sex({"rows": rows}, [{"name": "hours", "bins": 5}], population={"group_by": ["sex", "site"]})
    repair_map = make(client, "repair-maps", request)
    result = repair_map["result"]
    assert list(result["groups"]) == ["F / north", "F / south", "M / north", "M / south"]
    assert result["population_rows"] == {
        "used": 5998,
        "unknown_group": 1,
        "other_group": 0,
        "missing_feature": 1,
    }
    assert {"labels_merged", "unknown_group", "rows_left_out"} <= codes(repair_map)
    assert len(result["pairs"]) == 6 and result["tv_after"] < 1e-8


def test_a_thin_support_is_flagged_and_default_bins_fit_the_limit(client, staff, staff_file):
    features = [{"name": "pay"}, {"name": "hours"}, {"name": "survey"}, {"name": "team"}]
    repair_map = make(client, "repair-maps", by_sex(staff_file, features, parity="none", epsilon=0.1))
    assert "thin_support" in codes(repair_map)
    features = [{"name": "pay", "bins": 1000}, {"name": "survey", "bins": 1000}]
    assert "past the limit" in refusal(client.post("/v1/repair-maps", json=by_sex(staff_file, features)))


def test_source_and_target_may_be_tables_without_groups(client, staff, staff_file):
    source = staff.drop("sex").head(300)
    training = staff.select(pl.col("hours") + 5)
    ends = {
        "source": {"data": {"rows": source.to_dicts()}},
        "target": {"data": upload(client, training.write_csv())},
    }
    repair_map = make(client, "repair-maps", by_sex(staff_file, [{"name": "hours"}], **ends))
    coupling = coupling_of(client, repair_map)
    wanted = training["hours"].value_counts(normalize=True).sort("hours")
    assert coupling["target_support"] == wanted["hours"].to_list()
    assert coupling["matrix"].sum(axis=0) == pytest.approx(wanted["proportion"].to_numpy(), abs=1e-6)
    assert coupling["matrix"].sum(axis=1).min() > 0
    assert project(client, repair_map, source.to_dicts())["report"]["drift"] < 0.01
    assert split_tv(project(client, repair_map, staff_file, mode="split"), lambda rows: rows["hours"]) < 1e-7
    assert [table["field"] for table in repair_map["provenance"]["tables"]] == [
        "population.data",
        "source.data",
        "target.data",
    ]


def test_the_barycentre_as_a_baseline_and_as_a_target(client):
    marginals = {"support": [0, 2, 4, 6], "groups": {"F": [50, 150, 0, 0], "M": [0, 0, 50, 150]}}
    aware = make(client, "repair-maps", small_request(marginals=marginals, group_aware=True))
    assert "uses_group" in codes(aware)
    rows = [{"score": score, "sex": sex} for score, sex in ((0, "F"), (2, "f"), (4, "M"), (6, "M"), (6, "X"))]
    repaired = project(client, aware, rows, group_by=["sex"])
    assert column(repaired) == [2, 4, 2, 4, 6]
    assert repaired["report"]["unknown_category"] == 1
    assert aware["result"]["distortion"]["mean_shift"]["score"] == pytest.approx(2)
    assert "group-aware" in refusal(post_projection(client, aware, rows))

    blind = coupling_of(
        client, make(client, "repair-maps", small_request(marginals=marginals, target="barycentre"))
    )
    assert blind["target_support"] == [2, 4]
    assert blind["matrix"].sum(axis=0) == pytest.approx([0.25, 0.75], abs=1e-6)


@pytest.mark.parametrize(
    ("features", "population", "cause"),
    [
        ([{"name": "hour"}], {}, "features[0].name: There is no column 'hour'. The nearest: 'hours'"),
        ([{"name": "sex"}], {}, "defines the groups"),
        ([{"name": "team", "kind": "numeric"}], {}, "must hold numbers"),
        ([{"name": "hours"}], {"groups": ["F"]}, "At least 2 groups"),
        ([{"name": "hours"}], {"groups": ["F", "W"]}, "population.groups: There is no group 'W'"),
        ([{"name": "hours"}], {"group_by": ["pay"]}, "past the limit of 32"),
        ([{"name": "hours"}], {"weight": "team"}, "population.weight"),
    ],
)
def test_bad_populations_are_refused(client, staff_file, features, population, cause):
    assert cause in refusal(
        client.post("/v1/repair-maps", json=by_sex(staff_file, features, population=population))
    )


def test_a_long_table_is_screened_on_bins_from_a_sample_and_counts_from_every_row(shelf, staff, monkeypatch):
    request = ScreeningRequest(data={"dataset_id": shelf.put(staff.write_csv()).id}, group_by=["sex"])
    whole = screening.screen(request, shelf.tables()).features
    monkeypatch.setattr(screening, "MAX_ROWS_HELD", staff.height // 2)
    monkeypatch.setattr(screening, "_SAMPLED_ROWS", staff.height // 2)
    for exact, sampled in zip(whole, screening.screen(request, shelf.tables()).features, strict=True):
        assert sampled.missing == exact.missing
        assert sampled.tv == pytest.approx(exact.tv, abs=0.02 if exact.edges else 2e-3)
    assert any(feature.edges for feature in whole)
