"""Ordered levels and bands, caps on movement, and what a move costs."""

import io
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from evenhand.solvers.transport.problem import MaxTV
from tests.harness import codes, make, refusal, upload
from tests.repairs import GROUPS, column, coupling_of, post_projection, project, sample_tv, small_request
from tests.solvers.transport.problems import cvxpy_objective, on_points

LEVELS = ["No diploma", "School", "College", "Graduate"]
BANDS = ["Under 20", "20 to 29", "30 to 39", "40 and over"]


def schooling(**feature):
    return small_request(features=[{"name": "score"} | feature], marginals={"support": LEVELS})


def test_levels_are_priced_as_their_positions_and_keep_their_order(client):
    shuffled = {"support": LEVELS[::-1], "groups": {name: counts[::-1] for name, counts in GROUPS.items()}}
    bound = {"parity": {"max_tv": 0.2}}
    ordinal = make(
        client, "repair-maps", schooling(kind="ordinal", levels=LEVELS) | bound | {"marginals": shuffled}
    )
    numeric = make(client, "repair-maps", small_request(**bound))["result"]
    assert ordinal["result"]["objective"] == pytest.approx(numeric["objective"], abs=1e-6)
    order = ordinal["result"]["distortion"]["rank_correlation"]
    assert order == pytest.approx(numeric["distortion"]["rank_correlation"], abs=1e-4)
    assert codes(ordinal) == set()
    repaired = project(client, ordinal, [{"score": "graduate"}] * 200 + [{"score": "Doctor"}])
    assert set(column(repaired)[:-1]) <= set(LEVELS)
    assert repaired["report"]["unknown_category"] == 1
    assert client.get(f"/repair-maps/{ordinal['id']}").status_code == 200


def test_an_unordered_feature_that_moves_many_people_is_offered_its_order(client):
    warnings = {
        warning["code"]: warning["message"]
        for warning in make(client, "repair-maps", schooling())["warnings"]
    }
    assert "'No diploma', 'School', 'College', 'Graduate'" in warnings["unordered_feature"]
    assert "levels" in refusal(client.post("/v1/repair-maps", json=schooling(max_shift=1)))


@pytest.mark.parametrize("scale", ["range", "rank"])
def test_a_squared_and_capped_optimum_is_clarabels(client, scale):
    request = small_request(
        features=[{"name": "score", "max_shift": 20}],
        cost={"power": 2, "scale": scale},
        parity={"max_tv": 0.05},
    )
    places = np.arange(4) / 3 if scale == "range" else np.array([0.175, 0.5, 0.7625, 0.9375])
    problem = on_points(places, list(GROUPS.values()), [1, 1], MaxTV(0.05), scale="none")
    problem = replace(
        problem, cost=problem.cost**2, forbidden=np.abs(np.arange(4)[:, None] - np.arange(4)) > 2
    )
    repair_map = make(client, "repair-maps", request)
    assert repair_map["result"]["objective"] == pytest.approx(cvxpy_objective(problem), abs=1e-6)
    assert not coupling_of(client, repair_map)["matrix"][problem.forbidden].any()


def test_a_conflict_names_the_least_tv_which_can_then_be_asked_for(client):
    request = schooling(levels=LEVELS, max_shift=1)
    failed = client.post("/v1/repair-maps?wait=60", json=request).json()
    assert (failed["status"], failed["error"]["code"]) == ("failed", "max_shift_conflict")
    assert "the least TV that the cap allows is 0.1875." in failed["error"]["message"]
    least = float(re.search(r"max_tv of (0\.\d+)", failed["error"]["message"])[1])
    repair_map = make(client, "repair-maps", request | {"parity": {"max_tv": least}})
    assert set(column(project(client, repair_map, [{"score": "No diploma"}] * 300))) == set(LEVELS[:2])
    tighter = client.post("/v1/repair-maps?wait=60", json=request | {"parity": {"max_tv": least - 3e-4}})
    assert tighter.json()["status"] == "failed"

    frontier = make(client, "frontiers", request)
    assert frontier["result"]["least_tv"] == frontier["result"]["points"][-1]["max_tv"] == least
    assert len(frontier["result"]["points"]) == 10
    assert "max_shift_conflict" in codes(frontier)


@pytest.mark.parametrize("mode", ["sample", "split", "mean"])
def test_nobody_between_or_beyond_the_points_passes_the_cap(client, mode):
    request = small_request(features=[{"name": "score", "max_shift": 20}], parity={"max_tv": 0.05})
    rows = [{"was": value, "score": value} for value in np.linspace(-20, 80, 401).tolist()]
    repaired = project(client, make(client, "repair-maps", request), rows, mode=mode)
    shifts = np.abs(np.subtract(column(repaired), column(repaired, "was")))
    assert 15 < shifts.max() <= 20
    assert "held_by_max_shift" in codes(repaired)


def test_a_cap_holds_inside_bins_and_so_does_parity(client):
    generator = np.random.default_rng(0)
    is_b = generator.random(4000) < 0.5
    pay = generator.lognormal(3 + 0.15 * is_b, 0.4).round(2)
    data = upload(client, pl.DataFrame({"pay": pay, "group": is_b}).write_csv())
    request = {
        "features": [{"name": "pay", "bins": 12, "max_shift": 15}],
        "population": {"data": data, "group_by": ["group"]},
        "parity": {"max_tv": 0.06},
    }
    repair_map = make(client, "repair-maps", request)
    edges = repair_map["result"]["features"][0]["edges"]
    for mode in ("sample", "split"):
        rows = pl.read_csv(post_projection(client, repair_map, data, "text/csv", mode=mode).content)
        before = pay[rows["_row"]] if mode == "split" else pay
        assert 10 < np.abs(rows["pay"].to_numpy() - before).max() <= 15 + 1e-12
    bins = np.searchsorted(edges, rows["pay"], side="right")
    assert sample_tv(bins, rows["group"], rows["_weight"]) <= 0.06 + 1e-8


def test_on_bands_a_number_stays_a_number_and_a_label_a_label(client):
    repair_map = make(client, "repair-maps", small_request(marginals={"support": BANDS}))
    assert repair_map["result"]["table"]["points"] == [[band] for band in BANDS]
    assert coupling_of(client, repair_map)["source_support"] == BANDS
    rows = [{"id": at // 2, "score": "Under 20" if at % 2 else 13} for at in range(400)]
    repaired = column(project(client, repair_map, [*rows, {"id": -1, "score": "unsure"}], key="id"))
    assert repaired.pop() == "unsure"
    numbers, labels = repaired[::2], repaired[1::2]
    assert {type(number) for number in numbers} == {int}
    assert labels == [BANDS[band] for band in np.searchsorted([20, 30, 40], numbers, side="right")]
    assert len(set(labels)) > 1
    assert numbers == column(project(client, repair_map, rows[::2], key="id"))

    data = upload(client, pl.DataFrame(rows, schema={"id": int, "score": str}).write_csv())
    file = pl.read_csv(
        io.BytesIO(post_projection(client, repair_map, data, "text/csv", key="id").content),
        infer_schema=False,
    )
    assert file["score"].to_list() == list(map(str, repaired))
    assert "no mean" in refusal(post_projection(client, repair_map, rows, mode="mean"))
    assert "Figures used" in client.get(f"/repair-maps/{repair_map['id']}").text
