"""Maps from marginals: their optima, their proofs and their prices."""

import json
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr

from tests.harness import codes, make, refusal, upload
from tests.repairs import GROUPS, coupling_of, small_request, transition_of, tv

REFERENCES = ["school-41", "adult-sex-25", "adult-race-80", "adult-sex-285"]


def check_stored_map(client, repair_map, request):
    """The bound and the marginals, from the coupling alone."""
    groups = np.array(list(request["marginals"]["groups"].values()), dtype=float)
    groups /= groups.sum(axis=1, keepdims=True)
    source = np.array([group["share"] for group in repair_map["result"]["groups"].values()]) @ groups
    target = np.array(request["target"]["mass"]) if "target" in request else source
    matrix = coupling_of(client, repair_map)["matrix"]
    assert np.abs(matrix.sum(axis=1) - source).sum() < 1e-6
    assert np.abs(matrix.sum(axis=0) - target / target.sum()).sum() < 1e-6
    repaired = groups @ transition_of(client, repair_map)
    worst = max(tv(*pair) for pair in combinations(repaired, 2))
    assert repair_map["result"]["tv_after"] == pytest.approx(worst, abs=1e-9)
    if "max_tv" in request["parity"]:
        assert worst <= request["parity"]["max_tv"] + 1e-8
    else:
        assert (np.ptp(repaired, axis=0) <= np.array(request["parity"]["per_bin"]) + 1e-8).all()


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "newton") for name in REFERENCES] + [(name, "dykstra") for name in REFERENCES[1:]],
)
def test_reference_optima(client, shared, name, method):
    reference = json.loads((shared / "reference" / f"{name}.json").read_text())
    for expected in reference["expected"]:
        request = reference["request"] | {"parity": expected["parity"], "method": method}
        repair_map = make(client, "repair-maps", request)
        result = repair_map["result"]
        assert result["solver"]["method"] == method
        assert result["objective"] == pytest.approx(expected["objective"], abs=1e-5)
        assert result["transport_cost"] == pytest.approx(expected["transport_cost"], abs=1e-4)
        assert result["tv_after"] == pytest.approx(expected["tv_after"], abs=1e-4)
        assert result["tv_before"] == pytest.approx(reference["tv_before"], abs=1e-6)
        assert result["solver"]["duality_gap"] < 1e-5
        check_stored_map(client, repair_map, request)


@pytest.mark.parametrize("as_dataset", [False, True])
def test_fico_from_cumulative_percentages(client, shared, as_dataset):
    table = pl.read_csv(shared / "data" / "fico-cdf.csv", infer_schema_length=None)
    shares = pl.read_csv(shared / "data" / "fico-totals.csv").drop("Kind").row(0, named=True)
    marginals = {"support": table["Score"].to_list(), "groups": table.drop("Score").to_dict(as_series=False)}
    if as_dataset:
        marginals = {"data": upload(client, shared / "data" / "fico-cdf.csv")}
    marginals |= {"cumulative": True, "shares": shares}
    request = {"features": [{"name": "score"}], "marginals": marginals, "parity": {"per_bin": 0}}
    repair_map = make(client, "repair-maps", request)
    pairs = repair_map["result"]["pairs"]
    assert [round(pair["tv_before"], 4) for pair in pairs[:3]] == [0.4392, 0.2441, 0.1132]
    assert max(pair["tv_after"] for pair in pairs) <= 1e-8
    assert "order_lost" in codes(repair_map)
    del marginals["cumulative"]
    assert "cumulative" in refusal(client.post("/v1/repair-maps", json=request))


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_keep_their_bound(client, seed):
    generator = np.random.default_rng(seed)
    points, count = generator.integers(2, 25), generator.integers(2, 6)
    groups = 10.0 ** generator.uniform(-12, 0, (count, points)) * (generator.random((count, points)) < 0.6)
    groups[np.arange(count), generator.integers(points, size=count)] += 1
    marginals = {
        "support": generator.permutation(100)[:points].tolist(),
        "groups": {f"g{at}": mass.tolist() for at, mass in enumerate(groups)},
    }
    parity = {str(generator.choice(["max_tv", "per_bin"])): float(generator.choice([0, 0.001, 0.05]))}
    request = small_request(marginals=marginals, parity=parity, epsilon=10 ** generator.uniform(-4, 0))
    check_stored_map(client, make(client, "repair-maps", request), request)


def test_a_target_keeps_its_own_support_and_order(client):
    request = small_request(
        target={"support": [35.5, 12.5, 99, 22], "mass": [1, 2, 0, 1]}, parity={"per_bin": [0, 0.2, 0, 0.3]}
    )
    repair_map = make(client, "repair-maps", request)
    coupling = coupling_of(client, repair_map)
    assert (coupling["source_support"], coupling["target_support"]) == (
        [10, 20, 30, 40],
        [35.5, 12.5, 99, 22],
    )
    check_stored_map(client, repair_map, request)
    assert repair_map["result"]["tv_after"] > 0.05


def test_a_given_source_is_the_couplings_first_marginal(client):
    repair_map = make(client, "repair-maps", small_request(source={"mass": [1, 7, 1, 1]}))
    assert coupling_of(client, repair_map)["matrix"].sum(axis=1) == pytest.approx([0.1, 0.7, 0.1, 0.1])
    assert repair_map["result"]["tv_after"] <= 0.01 + 1e-8
    assert "source_differs" in codes(repair_map)


def test_the_baseline_leaves_groups_apart(client):
    repair_map = make(client, "repair-maps", small_request(parity="none"))
    result = repair_map["result"]
    assert result["tv_after"] == pytest.approx(tv(*GROUPS.values()), abs=1e-4)
    assert result["distortion"]["share_in_place"] > 0.999
    assert codes(repair_map) == set()


def test_the_price_matches_a_simulation(client):
    repair_map = make(client, "repair-maps", small_request(parity={"max_tv": 0.1}))
    matrix = coupling_of(client, repair_map)["matrix"]
    cells = np.random.default_rng(0).choice(16, 200_000, p=matrix.ravel() / matrix.sum())
    before, after = 10 + 10 * (cells // 4), 10 + 10 * (cells % 4)
    price = repair_map["result"]["distortion"]
    assert price["rank_correlation"]["score"] == pytest.approx(spearmanr(before, after).statistic, abs=0.01)
    assert price["mean_shift"]["score"] == pytest.approx(np.abs(before - after).mean(), abs=0.1)
    assert price["p95_shift"]["score"] == np.quantile(np.abs(before - after), 0.95)
    assert price["share_in_place"] == pytest.approx(np.mean(before == after), abs=0.01)


def test_the_request_is_echoed_with_its_defaults(client):
    echoed = make(client, "repair-maps", small_request())["request"]
    assert echoed["parity"] == {"max_tv": 0.01}
    assert (echoed["epsilon"], echoed["method"], echoed["target"]) == (0.01, "auto", "source")
    assert echoed["marginals"]["shares"] == pytest.approx({"a": 0.5, "b": 0.5})
    assert make(client, "repair-maps", echoed)["request"] == echoed


@pytest.mark.parametrize(
    ("groups", "share", "warnings", "has_counts"),
    [
        ({"a": [600, 300, 200, 100], "b": [100, 100, 100, 100]}, 0.75, set(), True),
        ({"a": [0.5, 0.3, 0.15, 0.05], "b": [0.2, 0.3, 0.3, 0.2]}, 0.5, {"equal_shares"}, False),
        ({"a": [50, 30, 15, 5], "b": [20, 30, 30, 21]}, 0.5, {"equal_shares"}, False),
        ({"a": [0.4, 0.2, 0.1, 0.1], "b": [0.05, 0.05, 0.06, 0.04]}, 0.8, set(), False),
        (
            {"a": [0.5, 0.3, 0.0, 0.05], "b": [0.2, 0.3, 0.3, 0.2]},
            0.5,
            {"equal_shares", "mass_rescaled"},
            False,
        ),
    ],
)
def test_shares_come_from_counts_or_are_equal(client, groups, share, warnings, has_counts):
    repair_map = make(client, "repair-maps", small_request(marginals={"groups": groups}, parity="none"))
    assert repair_map["result"]["groups"]["a"]["share"] == pytest.approx(share)
    assert codes(repair_map) == warnings
    assert (repair_map["result"]["tv_new_people"] is not None) == has_counts


def test_rising_counts_are_only_suspect(client):
    groups = {"a": [10, 40, 200, 320, 500], "b": [50, 90, 100, 170, 300]}
    request = small_request(marginals={"support": [1, 2, 3, 4, 5], "groups": groups})
    assert "looks_cumulative" in codes(make(client, "repair-maps", request))


def test_the_profile_shows_each_group_before_and_after(client):
    repair_map = make(client, "repair-maps", small_request(parity={"max_tv": 0.1}))
    (profile,) = client.get(f"/v1/repair-maps/{repair_map['id']}/profile").json()["features"]
    transition = transition_of(client, repair_map)
    assert profile["before"]["a"] == pytest.approx([0.5, 0.3, 0.15, 0.05])
    assert profile["after"]["b"] == pytest.approx(np.array([0.2, 0.3, 0.3, 0.2]) @ transition)
    assert profile["destination_mean"] == pytest.approx(transition @ [10, 20, 30, 40])


def test_a_frontier_gives_the_maps_at_its_bounds(client):
    frontier = make(client, "frontiers", small_request())
    points = frontier["result"]["points"]
    assert [points[0]["max_tv"], points[-1]["max_tv"], len(points)] == [0.3, 0, 10]
    assert all(point["tv_after"] <= point["max_tv"] + 1e-8 for point in points)
    assert (np.diff([point["objective"] for point in points]) > 0).all()
    assert "order_lost" in codes(frontier)
    chosen = make(client, "repair-maps", small_request(parity={"max_tv": points[4]["max_tv"]}))["result"]
    assert chosen["objective"] == pytest.approx(points[4]["objective"], abs=1e-6)
    assert chosen["distortion"]["mean_shift"] == pytest.approx(
        points[4]["distortion"]["mean_shift"], abs=1e-3
    )


def test_a_frontier_takes_bounds_and_a_maps_request(client):
    frontier = make(client, "frontiers", small_request(max_tv=[0, 0.2], parity={"max_tv": 0.05}))
    assert [point["max_tv"] for point in frontier["result"]["points"]] == [0.2, 0.05, 0]


LONG = list(range(4097))
TWO_FEATURES = [{"name": "x"}, {"name": "y"}]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"marginals": {"groups": GROUPS | {"a": [5, -1, 2, 2]}}},
            "marginals.groups.a[1]: Input should be greater",
        ),
        (
            {"marginals": {"groups": GROUPS | {"a": [5, float("nan"), 2, 2]}}},
            "a[1]: Input should be a finite",
        ),
        ({"marginals": {"groups": GROUPS | {"b": [5, 3]}}}, "marginals.groups.b: Its length is 2"),
        ({"marginals": {"groups": GROUPS | {"b": [0, 0, 0, 0]}}}, "marginals.groups.b: Every mass is zero"),
        ({"marginals": {"groups": {"a": [1, 2, 3, 1]}}}, "at least two groups"),
        ({"marginals": {"support": [1, 2, 2.0, 4]}}, "2 is repeated, at 1 and 2"),
        ({"marginals": {"support": [1, "two", 3, 4]}}, "marginals.support[1]: 'score' is numeric"),
        ({"marginals": {"support": LONG, "groups": {"a": LONG, "b": LONG}}}, "past the limit of 4,096"),
        (
            {"marginals": {"groups": {"a": [20, 50, 90, 100], "b": [5, 30, 70, 100]}}},
            "like a cumulative table",
        ),
        ({"marginals": {"cumulative": True}}, "cannot decrease"),
        ({"marginals": {"shares": {"a": 1}}}, "no share for 'b'"),
        ({"marginals": {"shares": {"a": 1, "c": 1}}}, "no group 'c'"),
        (
            {"features": TWO_FEATURES, "marginals": {"support": [[1, 2], [3], [4, 5], [6, 7]]}},
            "support[1]: Each",
        ),
        ({"features": [{"name": "score", "bins": [3, 2]}]}, "strictly increasing"),
        ({"features": [{"name": "score", "bins": [1, 2]}]}, "falls in one bin"),
        ({"source": {"mass": [1, 2]}}, "source.mass: Its length"),
        ({"target": {"support": [1, 2]}}, "target: Give support and mass together"),
        ({"target": "middle"}, "'source' or 'barycentre'"),
        ({"parity": {"per_bin": [0.1, 0.1]}}, "parity.per_bin: Its length"),
        ({"parity": {"max_tv": 0.1, "per_bin": 0.1}}, "exactly one of max_tv and per_bin"),
        ({"parity": {"max_tv": -1}}, "parity.max_tv: Input should be greater"),
        ({"epsilon": 0}, "epsilon"),
        ({"epsilom": 0.1}, "epsilom: There is no such field"),
        ({"group_aware": True, "parity": "none"}, "leave out parity"),
    ],
)
def test_bad_input_is_refused_before_it_is_queued(client, changes, cause):
    before = client.get("/v1/repair-maps").json()["total"]
    assert cause in refusal(client.post("/v1/repair-maps", content=json.dumps(small_request(**changes))))
    assert client.get("/v1/repair-maps").json()["total"] == before
