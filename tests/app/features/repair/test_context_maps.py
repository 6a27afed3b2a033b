"""Maps that other columns steer, judged against groups that they were never shown."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr

from tests.harness import codes, make, refusal, upload
from tests.repairs import column, coupling_of, post_projection, project, sample_tv

CONTEXT = ["job", "hours"]


def people(count, seed, groups="ab"):
    """The score follows the job and the hours, and the group only through those."""
    generator = np.random.default_rng(seed)
    group = generator.integers(len(groups), size=count)
    job, hours = generator.binomial(5, 0.3 + 0.2 * group), generator.normal(36 + 5 * group, 6).round()
    score = (4 * job + 0.3 * hours + generator.normal(0, 7, count)).round(2)
    labels = {"job": pl.Series(list("uvwxyz")).gather(job), "group": pl.Series(list(groups)).gather(group)}
    return pl.DataFrame({"id": np.arange(count), "hours": hours, "score": score, **labels})


def census_of(client, table):
    population = {"data": upload(client, table.write_csv()), "group_by": ["group"]}
    features = [{"name": "job"}, {"name": "hours", "bins": 8}]
    return make(
        client, "censuses", {"tables": [{"features": [one], "population": population} for one in features]}
    )


def request_for(client, groups="ab"):
    return {
        "features": [{"name": "score", "bins": 10}],
        "census_id": census_of(client, people(10_000, 0, groups))["id"],
        "source": {"data": upload(client, people(6000, 1, groups).drop("group").write_csv())},
        "cost": {"power": 2},
        "epsilon": 0.003,
        "parity": {"max_tv": 0.02},
    }


@pytest.fixture(scope="module")
def asked(client):
    return request_for(client)


@pytest.fixture(scope="module")
def steered(client, asked):
    return make(client, "repair-maps", asked)


def repaired_table(client, repair_map, table, **options):
    data = upload(client, table.drop("group").write_csv())
    return pl.read_csv(post_projection(client, repair_map, data, "text/csv", **options).content)


def test_context_keeps_order_and_brings_the_true_groups_together(client, asked, steered):
    result, new = steered["result"], people(6000, 2)
    assert result["tv_after"] <= 0.02 + 1e-8
    assert result["context"]["features"] == CONTEXT
    assert codes(steered) == {"estimated_membership", "unexplained_decisions"}

    repaired = repaired_table(client, steered, new, key="id")
    assert repaired.drop("score").equals(new.drop("score", "group"))
    before, after = (
        sample_tv(
            np.searchsorted(result["features"][0]["edges"], table["score"], side="right"), new["group"] == "a"
        )
        for table in (new, repaired)
    )
    assert before == pytest.approx(result["tv_before"], abs=0.04)
    assert result["tv_new_people"]["lower"] <= after <= result["tv_new_people"]["upper"]
    assert after < before / 3
    order = spearmanr(new["score"], repaired["score"]).statistic
    assert order == pytest.approx(result["distortion"]["rank_correlation"]["score"], abs=0.03)

    population = {"data": upload(client, new.write_csv()), "group_by": ["group"]}
    plain = make(client, "repair-maps", asked | {"census_id": None, "source": None, "population": population})
    assert order > plain["result"]["distortion"]["rank_correlation"]["score"] + 0.3
    assert coupling_of(client, steered)["matrix"].sum(axis=1) == pytest.approx(np.full(10, 0.1), abs=0.002)
    assert "estimated" in client.get(f"/repair-maps/{steered['id']}").text


def test_the_sensitivity_bound_follows_what_the_context_leaves_unexplained(client, asked):
    def mapped(score, **change):
        table = people(6000, 1).with_columns(score=score)
        source = {"data": upload(client, table.drop("group").write_csv())}
        return table, make(client, "repair-maps", asked | {"source": source} | change)

    made_of_context = mapped(4 * pl.col("job").rank("dense") + 0.3 * pl.col("hours"))[1]["result"]
    assert made_of_context["context"]["unexplained"] < 0.05
    assert made_of_context["context"]["kappa"] < 0.22

    biased = pl.col("score") + 5 * (pl.col("group") == "b")
    (table, wary), (_, insisted) = mapped(biased), mapped(biased, kappa=0.1)
    repaired = repaired_table(client, wary, table, key="id")["score"]
    after = sample_tv(
        np.searchsorted(wary["result"]["features"][0]["edges"], repaired, side="right"), table["group"] == "a"
    )
    assert insisted["result"]["tv_new_people"]["upper"] < after < wary["result"]["tv_new_people"]["upper"]
    assert wary["result"]["tv_allowance"] / insisted["result"]["tv_allowance"] == pytest.approx(
        wary["result"]["context"]["kappa"] / 0.1
    )
    assert "kappa_contradicted" in codes(insisted)


def test_a_context_map_asks_whether_numbers_are_codes(client, asked):
    table = people(600, 1).with_columns(x=60601 + 7 * (pl.col("id") % 12))
    source = {"data": upload(client, table.drop("group").write_csv())}
    repair_map = make(client, "repair-maps", asked | {"source": source, "features": [{"name": "x"}]})
    assert "may_be_codes" in codes(repair_map)


def test_a_key_draws_alike_in_a_table_and_alone(client, steered):
    new = people(30, 3)
    together = repaired_table(client, steered, new, key="id")["score"].to_list()
    alone = [column(project(client, steered, [row], key="id"))[0] for row in new.to_dicts()]
    assert alone == together != new["score"].to_list()


def test_odd_rows_are_counted_and_a_missing_column_is_refused(client, steered):
    rows = people(400, 4).to_dicts()
    blank = project(client, steered, [row | {"job": None} for row in rows[:40]] + rows[40:], mode="split")
    assert blank["report"]["unknown_context"] == 40
    assert "unknown_context" in codes(blank)
    assert "context_drift" in codes(project(client, steered, [row | {"job": "z"} for row in rows]))
    assert "'job'" in refusal(post_projection(client, steered, [{"score": 20, "hours": 40}]))


def test_three_groups_with_a_cap_have_a_frontier_and_a_map_that_outlives_its_census(client):
    request = request_for(client, "abc") | {"features": [{"name": "score", "bins": 10, "max_shift": 12}]}
    frontier = make(client, "frontiers", request | {"max_tv": [0.3, 0.2]})
    loosest, *_, tightest = frontier["result"]["points"]
    assert loosest["transport_cost"] < tightest["transport_cost"]
    assert client.get(f"/frontiers/{frontier['id']}").status_code == 200
    repair_map = make(client, "repair-maps", request | {"parity": {"max_tv": tightest["max_tv"]}})
    assert repair_map["result"]["objective"] == pytest.approx(tightest["objective"], abs=1e-6)
    assert len(repair_map["result"]["pairs"]) == 3
    client.delete(f"/v1/censuses/{request['census_id']}").raise_for_status()
    new = people(2000, 5, "abc")
    assert 5 < (repaired_table(client, repair_map, new)["score"] - new["score"]).abs().max() <= 12 + 1e-9


def test_without_rows_a_census_gives_the_marginals_of_its_own_features(client, asked):
    request = {"features": [{"name": "job"}], "census_id": asked["census_id"]}
    result, counted = make(client, "repair-maps", request)["result"], people(10_000, 0)
    assert result["context"] is None
    assert result["tv_before"] == pytest.approx(
        sample_tv(counted["job"].to_numpy().astype(str), counted["group"] == "a")
    )
    assert "source.data" in refusal(
        client.post("/v1/repair-maps", json=request | {"features": [{"name": "score"}]})
    )
