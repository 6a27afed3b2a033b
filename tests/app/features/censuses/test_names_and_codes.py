import json

import numpy as np
import polars as pl
import pytest

from tests import names
from tests.censuses import rates, typed
from tests.harness import codes, make, refusal, upload

APPROVED = pl.col("approved")
SURNAMES, AREAS = names.surnames(), names.zip_codes()
COMPARED = {"prediction": "approved", "groups": ["white", "black", "hispanic"], "reference": "white"}


@pytest.fixture(scope="module")
def tables(client):
    return [
        {"features": [{"name": name}], "marginals": {"data": upload(client, content)}}
        for name, content in (("surname", SURNAMES.as_surname_file()), ("zip", AREAS.as_area_file()))
    ]


@pytest.fixture(scope="module")
def census(client, tables):
    return make(client, "censuses", {"tables": [tables[0] | {"instrument": True}, tables[1]]})


@pytest.fixture(scope="module")
def rows():
    return names.applicants(0, 30_000, SURNAMES, AREAS, mix=(0.35, 0.45, 0.03, 0.01, 0.01, 0.15))


@pytest.fixture(scope="module")
def data(client, rows):
    return upload(client, rows.drop("group").write_csv())


def black_over_white(rows):
    found = rates(rows, APPROVED)
    return found["black"] / found["white"]


def test_the_census_bureaus_files_are_read_as_published(census):
    result = census["result"]
    assert list(result["groups"]) == names.GROUPS
    read = [table["understood"] for table in result["tables"]]
    assert [table["point_count"] for table in read] == [5001, 4500]
    assert [read[1]["totals"][name] for name in names.GROUPS] == AREAS.counts.sum(axis=0).tolist()
    assert [read[0]["totals"][name] for name in names.GROUPS] == pytest.approx(
        SURNAMES.counts.sum(axis=0), rel=0.005
    )
    assert codes(census) == {"percent_of_assumed", "suppressed_figures", "groups_combined", "levels_pooled"}


@pytest.mark.parametrize("prefix", ["PERCENT ", ""])
def test_the_bureaus_workbooks_head_their_columns_in_words(client, prefix):
    """Those of 2010 give percentages, and those of 2020 counts."""
    races = [
        "WHITE ALONE",
        "BLACK OR AFRICAN AMERICAN ALONE",
        "ASIAN AND NATIVE HAWAIIAN AND OTHER PACIFIC ISLANDER ALONE",
        "AMERICAN INDIAN AND ALASKA NATIVE ALONE",
        "TWO OR MORE RACES",
    ]
    headings = [*(f"NON-HISPANIC OR LATINO {race}" for race in races), "HISPANIC OR LATINO ORIGIN"]
    counts = SURNAMES.counts[:1000]
    people = counts.sum(axis=1)
    columns = {"LAST NAME": SURNAMES.labels[:1000], "FREQUENCY (COUNT)": people}
    columns["CUMULATIVE PROPORTION"] = people.cumsum() / 100
    figures = 100 * counts / people[:, None] if prefix else counts
    columns |= {prefix + heading: own for heading, own in zip(headings, figures.T, strict=True)}
    table = {"data": upload(client, pl.DataFrame(columns).write_csv())}
    census = make(client, "censuses", {"tables": [{"features": [{"name": "surname"}], "marginals": table}]})
    totals = census["result"]["tables"][0]["understood"]["totals"]
    assert totals == pytest.approx(dict(zip(names.GROUPS, counts.sum(axis=0), strict=True)))


def test_an_instrument_finds_the_gap_that_plain_bisg_understates(client, census, rows, data):
    audit = make(client, "blind-audits", {"census_id": census["id"], "data": data} | COMPARED)
    result, truth = audit["result"], black_over_white(rows)
    black = result["groups"]["black"]
    assert (result["method"], result["verdict"]) == ("instrument", "below")
    assert black["impact_ratio"] == pytest.approx(truth, abs=0.03)
    assert black["intervals"]["impact_ratio"][0] < truth < black["intervals"]["impact_ratio"][1]
    assert black["share"] == pytest.approx(0.45, abs=0.02)
    assert result["bisg"]["groups"]["black"]["impact_ratio"] > truth + 0.1
    matched = {table["title"]: table["matched"] for table in result["census"]["tables"]}
    assert matched == pytest.approx({"zip": 1, "surname": (rows["surname"] != "Zzyzx").mean()})
    assert codes(audit) == {"estimated_groups"}
    assert "Beside plain BISG" in client.get(f"/v1/blind-audits/{audit['id']}/report").text


def test_a_table_that_lacks_a_group_of_the_rows_gives_no_verdict(client, tables):
    rates = (0.7, 0.5, 0.7, 0.6, 0.6, 0.3)
    rows = names.applicants(1, 20_000, SURNAMES, AREAS, (0.4, 0.15, 0.1, 0, 0, 0.35), rates)
    table = tables[0] | {
        "instrument": True,
        "marginals": tables[0]["marginals"] | {"groups": ["white", "black"]},
    }
    body = {"census_id": make(client, "censuses", {"tables": [table]})["id"], "prediction": "approved"}
    audit = make(client, "blind-audits", body | {"data": upload(client, rows.drop("group").write_csv())})
    assert audit["result"]["lowest_ratio"]["interval"][0] < black_over_white(rows)
    assert audit["result"]["verdict"] == "cannot_tell"
    assert "instrument_contradicted" in codes(audit)


def test_names_that_are_no_instrument_give_no_all_clear(client, tables, rows, data):
    census = make(client, "censuses", {"tables": tables})
    result = make(client, "blind-audits", {"census_id": census["id"], "data": data} | COMPARED)["result"]
    assert (result["method"], result["verdict"]) == ("weighting", "cannot_tell")
    assert result["groups"]["black"]["intervals"]["impact_ratio"][0] < black_over_white(rows)


def test_a_rule_leans_on_a_large_table_but_never_on_an_instrument(client, census, tables, rows):
    scored = rows.head(4000).with_columns(score=pl.col("score") - (pl.col("group") == "black"))
    body = {"data": upload(client, scored.drop("group").write_csv()), "score": "score", "threshold": 0}
    body["groups"] = ["white", "black"]
    rule = make(client, "decision-rules", body | {"census_id": census["id"]})
    assert rule["result"]["columns"] == ["score", "zip"]
    assert "instruments_unused" in codes(rule)
    asked = scored.head(30).select("score", pl.col("zip").cast(str).str.zfill(5)).to_dicts()

    def decided(batch):
        answer = client.post(f"/v1/decision-rules/{rule['id']}/decisions", json={"data": {"rows": batch}})
        return [row["_decision"] for row in answer.json()["rows"]]

    together = decided(asked)
    assert together != [int(row["score"] >= 0) for row in asked]
    assert together == [decided([row])[0] for row in asked]
    assert together == decided([row | {"zip": f"{row['zip']}-0042"} for row in asked])

    decisions = client.post(
        f"/v1/decision-rules/{rule['id']}/decisions", json={"data": body["data"], "save_as": "decided"}
    )
    check = {"census_id": census["id"], "data": {"dataset_id": decisions.json()["dataset"]["id"]}}
    checked = make(client, "blind-audits", check | COMPARED | {"prediction": "_decision"})
    assert checked["result"]["method"] == "instrument"

    known = {"data": upload(client, scored.write_csv()), "group_by": ["group"], "features": ["Surname"]}
    answer = client.post("/v1/decision-rules", json=body | known | {"census_id": census["id"]})
    assert "cannot read it" in refusal(answer)

    steered = {"features": [{"name": "score", "bins": 4}], "source": {"data": body["data"]}}
    repair_map = make(client, "repair-maps", steered | {"census_id": census["id"], "parity": {"max_tv": 0.5}})
    assert repair_map["result"]["context"]["features"] == ["zip"]
    assert "instruments_unused" in codes(repair_map)

    alone = make(client, "censuses", {"tables": [tables[0] | {"instrument": True}]})
    assert "only instruments" in refusal(
        client.post("/v1/decision-rules", json=body | {"census_id": alone["id"]})
    )


def test_rows_that_mostly_match_nothing_get_no_all_clear(client, census, rows):
    even = rows.with_columns(approved=pl.col("score") > -1)
    some = even.with_columns(surname=pl.when(pl.int_range(pl.len()) % 2 == 0).then("surname"))
    audits = [
        make(
            client,
            "blind-audits",
            {"census_id": census["id"], "data": upload(client, one.write_csv())} | COMPARED,
        )
        for one in (even, some)
    ]
    assert [audit["result"]["verdict"] for audit in audits] == ["meets", "cannot_tell"]
    assert "many_unmatched" in codes(audits[1])
    nobody = {"rows": [{"surname": "Nobody", "zip": 601, "approved": True}] * 40}
    said = refusal(
        client.post("/v1/blind-audits", json={"census_id": census["id"], "data": nobody} | COMPARED)
    )
    assert "only 0 of 40" in said


def test_plain_bisg_agrees_with_surgeo(client):
    import pandas as pd
    from surgeo import SurgeoModel

    model, random = SurgeoModel(), np.random.default_rng(0)
    by_name = model._PROB_RACE_GIVEN_SURNAME.dropna().sample(4200, random_state=0)

    areas = model._PROB_GEO_GIVEN_RACE.dropna()
    plain = [
        name
        for name in by_name.index
        if isinstance(name, str) and not name.endswith(("JR", "SR", "IV", "III"))
    ]
    rows = pd.DataFrame(
        {
            "surname": [f"{name.title()} Jr." for name in random.choice(plain, 500)],
            "zip": random.choice(areas.index[(areas > 0).all(axis=1)], 500).astype(int),
        }
    )
    theirs = model.get_probabilities(rows["surname"], rows["zip"])[by_name.columns]
    rows["approved"] = random.random(500) < 0.2 + 0.6 * theirs["white"]
    tables = [
        {"features": [{"name": name}], "marginals": {"data": upload(client, frame.to_csv())}}
        for name, frame in (("surname", by_name), ("zip", areas))
    ]
    body = {"data": upload(client, rows.to_csv(index=False)), "prediction": "approved"}
    audit = make(
        client, "blind-audits", body | {"census_id": make(client, "censuses", {"tables": tables})["id"]}
    )
    ours = {name: group["selection_rate"] for name, group in audit["result"]["bisg"]["groups"].items()}
    assert ours == pytest.approx((theirs[rows["approved"]].sum() / theirs.sum()).to_dict(), abs=1e-9)


@pytest.mark.parametrize("name", ["codes_binned", "codes_lost_zero", "codes_matched_to_neighbours"])
@pytest.mark.parametrize("column", ["zip", "x"])
def test_a_code_is_neither_binned_nor_matched_to_its_neighbour(client, shared, name, column):
    text = (shared / "inputs" / "requests" / f"{name}.json").read_text().replace('"zip"', f'"{column}"')
    made, asked = (step["body"] for step in json.loads(text)["steps"])
    census = make(client, "censuses", made)
    assert ("read_as_codes" in codes(census)) == (name != "codes_lost_zero")
    asked["census_id"] = census["id"]
    if name == "codes_matched_to_neighbours":
        assert "only 2 of 80" in refusal(client.post("/v1/blind-audits", json=asked))
    else:
        assert make(client, "blind-audits", asked)["result"]["lowest_ratio"]["value"] == pytest.approx(
            0.609, abs=0.002
        )


def test_a_map_says_how_it_read_numbers_that_may_be_codes(client):
    smooth = {"a": list(range(100, 112)), "b": list(range(112, 100, -1))}

    def read(name, **feature):
        body = typed([60601 + 7 * at for at in range(12)], name, **smooth)
        body["features"][0] |= feature
        found = make(client, "repair-maps", body)
        return found["result"]["features"][0]["kind"], codes(found) & {"read_as_codes", "may_be_codes"}

    assert read("home_zip") == ("categorical", {"read_as_codes"})
    assert read("x") == ("numeric", {"may_be_codes"})
    assert read("zip_income") == read("zip", kind="numeric") == ("numeric", set())
