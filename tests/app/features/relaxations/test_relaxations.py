from importlib.util import find_spec
from itertools import pairwise
from math import comb, sqrt

import cvxpy
import numpy as np
import pytest

from evenhand.app.features.relaxations.samples import EXAMPLES
from tests.harness import codes, make, refusal

CAMEL, CHSH, TWO_OPERATORS, PROJECTORS, VARIANCE, ON_A_DISC, CH, RING = EXAMPLES.values()
SQUARE = {"variables": {"x": "real"}, "objective": {"x^2": 1}}
PAIR = {"variables": {"x": "hermitian", "y": "hermitian"}, "objective": {"x y": 1, "y x": 1}}


def relax(client, body, **changes):
    return make(client, "relaxations", body | changes)


def post(client, body, **changes):
    return client.post("/v1/relaxations", params={"wait": 60}, json=body | changes)


@pytest.mark.parametrize(
    ("body", "known"),
    [
        (CAMEL, -1.03162845349),
        (CHSH, 2 * sqrt(2)),
        (TWO_OPERATORS, -0.75),
        (PROJECTORS, 0),
        (VARIANCE, 0.16),
        (ON_A_DISC, 0.04567480872),
        (CH, (sqrt(2) - 1) / 2),
        (RING, -8),
    ],
)
def test_each_example_gives_its_known_value_from_the_safe_side(client, body, known):
    resource = relax(client, body)
    result = resource["result"]
    assert (result["outcome"], result["attained"], resource["warnings"]) == ("optimal", True, [])
    assert result["certified"] and result["region"] is None
    assert 0 <= (result["bound"] - known) * (1 if body.get("sense") == "max" else -1) < 1e-6
    assert all(max(each["residuals"].values()) < 1e-6 for each in result["minimisers"])


def test_the_camel_has_two_minimisers(client):
    result = relax(client, CAMEL)["result"]
    assert (result["order"], result["block_sizes"], result["moment_count"], result["flat"]) == (
        3,
        [10],
        27,
        True,
    )
    assert result["cliques"][0]["ranks"][:3] == [1, 2, 2]
    assert [each["values"] for each in result["minimisers"]] == [
        pytest.approx({"x": -sign * 0.089842, "y": sign * 0.712656}, abs=1e-5) for sign in (1, -1)
    ]


def test_chsh_operators_come_back_as_matrices_with_their_state(client):
    (best,) = relax(client, CHSH)["result"]["minimisers"]
    a0, a1, b0, b1 = (np.array(best["matrices"][name]) for name in CHSH["variables"])
    state = np.array(best["state"])
    assert state @ (a0 @ b0 + a0 @ b1 + a1 @ b0 - a1 @ b1) @ state == pytest.approx(2 * sqrt(2), abs=1e-6)
    assert best["objective"] == pytest.approx(2 * sqrt(2), abs=1e-6)


def test_a_bound_without_a_minimiser_says_so(client):
    resource = relax(client, CHSH, order=1)
    assert codes(resource) == {"not_attained"}
    assert (resource["result"]["attained"], resource["result"]["flat"]) == (False, False)


def test_a_moment_problem_gives_weights(client):
    parts = relax(client, VARIANCE)["result"]["minimisers"]
    found = np.array([[each["values"]["x"], each["weight"]] for each in parts])
    assert found == pytest.approx(np.array([[0, 0.8], [1, 0.2]]), abs=1e-5)


def test_sparsity_and_chosen_bases_set_the_blocks(client):
    names = [f"x{number}" for number in range(40)]
    objective = {f"{name}^4": 1 for name in names} | {f"{a}*{b}": 1 for a, b in pairwise(names)}
    chain = {"variables": dict.fromkeys(names, "real"), "objective": objective}
    assert "861 rows" in refusal(post(client, chain), 413)
    result = relax(client, chain, sparsity="correlative")["result"]
    assert (result["block_sizes"], len(result["minimisers"])) == ([6] * 39, 2)
    basis = ["1", "A0", "A1", "B0", "B1", "A0 B0", "A0 B1", "A1 B0", "A1 B1"]
    assert relax(client, CHSH, bases=[basis])["result"]["block_sizes"] == [9]


def test_adjoints_and_polynomial_rules_are_read(client):
    fermion = {
        "variables": {"c": "operator"},
        "objective": {"c": 1, "c'": 1},
        "substitutions": {"c^2": 0, "c c'": {"1": 1, "c' c": -1}},
    }
    assert relax(client, fermion)["result"]["bound"] == pytest.approx(-1, abs=1e-6)


def test_outcomes_are_distinct(client):
    for changes, outcome in [
        ({"inequalities": [{"x": 1, "1": -2}], "ball": 1}, "infeasible"),
        ({"sense": "max"}, "unbounded"),
    ]:
        resource = relax(client, SQUARE, **changes)
        assert (resource["result"]["outcome"], resource["result"]["bound"]) == (outcome, None)
        assert codes(resource) == {outcome}
    # Only x = 0 is feasible, and at this order no certificate says so: first-order steps crawl.
    resource = post(
        client, SQUARE, objective={"x": 1}, inequalities=[{"x^4": -1}], order=2, solver="scs"
    ).json()
    assert (resource["status"], resource["error"]["code"], resource["result"]) == (
        "failed",
        "inaccurate",
        None,
    )


def test_doubtful_statements_and_loose_bounds_get_warnings(client):
    assert codes(relax(client, SQUARE, variables={"x": "real", "y": "real"})) == {"unused_variables"}
    assert "hermitian_part" in codes(relax(client, PAIR, objective={"x y": 1}, ball=1))
    resource = relax(client, SQUARE, objective="x^4 - 2e12 x^2 + 1e24", order=2)
    assert codes(resource) == {"loose_bound", "not_attained"}
    assert (
        resource["result"]["bound"]
        <= 0
        == pytest.approx(resource["result"]["best_found"]["objective"], abs=1e-5)
    )


def test_a_bound_that_is_not_certified_says_where_it_holds(client):
    expanded = {"x^4": 100, "x^2 y": -200, "y^2": 100, "x^2": 1, "x": -2, "1": 1}
    resource = relax(client, {"variables": ["x", "y"], "objective": expanded})
    (warning,) = resource["warnings"]
    low, high = resource["result"]["region"]["x"]
    assert (warning["code"], resource["result"]["certified"]) == ("not_certified", False) and low < 1 < high
    assert f"≤ x ≤ {high:.15g}" in warning["message"] and "`ball`" in warning["message"]
    for change in ({"ball": 10}, {"objective": ON_A_DISC["objective"]}):
        result = relax(client, resource["request"], **change)["result"]
        assert result["certified"] and -1e-6 < result["bound"] <= 0


def test_long_integers_are_not_rounded(client):
    centre = 1_000_003
    far = {f"x^{k}": comb(4, k) * (-centre) ** (4 - k) for k in range(5)}
    resource = relax(client, SQUARE, objective=far)
    assert resource["request"]["objective"]["x^0"] == centre**4
    assert resource["result"]["certified"] and -1e-6 < resource["result"]["bound"] <= 0


def test_relations_may_stand_in_any_list_that_fits_them(client):
    body = {"variables": "x, y", "objective": "x + y"}
    for changes in (
        {"constraints": ["-1 <= x <= 1", "y = 2 x"]},
        {"inequalities": ["x^2 <= 1"], "equalities": ["y - 2 x"]},
        {"moment_inequalities": ["x >= -1"], "substitutions": {"y": "x + x"}},
    ):
        assert relax(client, body, **changes)["result"]["bound"] == pytest.approx(-3, abs=1e-6)


def solve_sdpa(text):
    comment, count, _, sizes, cost, *entries = text.splitlines()
    matrices = [np.zeros((int(count) + 1, abs(int(size)), abs(int(size)))) for size in sizes.split()]
    for entry in entries:
        unknown, block, row, column = map(int, entry.split()[:4])
        assert row <= column and (int(sizes.split()[block - 1]) > 0 or row == column)
        matrix = matrices[block - 1][unknown]
        matrix[row - 1, column - 1] = matrix[column - 1, row - 1] = float(entry.split()[4])
    point = cvxpy.Variable(int(count))
    constraints = []
    for size, stack in zip(sizes.split(), matrices, strict=True):
        slack = sum(point[k] * matrix for k, matrix in enumerate(stack[1:])) - stack[0]
        constraints.append(slack >> 0 if int(size) > 0 else cvxpy.diag(slack) >= 0)
    optimum = cvxpy.Problem(cvxpy.Minimize(np.array(cost.split(), float) @ point), constraints).solve(
        "CLARABEL"
    )
    _, _, _, sign, _, _, _, offset = comment.removesuffix(")").split()
    return float(sign) * (optimum + float(offset))


@pytest.mark.parametrize(("body", "known"), [(VARIANCE, 0.16), (TWO_OPERATORS, -0.75), (CHSH, 2 * sqrt(2))])
@pytest.mark.parametrize("solver", ["auto", "none"])
def test_the_sdpa_export_has_the_same_optimum(client, body, known, solver):
    resource = relax(client, body, solver=solver)
    assert resource["result"]["outcome"] == ("unsolved" if solver == "none" else "optimal")
    exported = client.get(f"/v1/relaxations/{resource['id']}/sdpa")
    assert solve_sdpa(exported.text) == pytest.approx(known, abs=1e-5)


def test_exporting_what_does_not_exist(client):
    assert refusal(client.get("/v1/relaxations/nothing/sdpa"), 404)


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"objective": {"xy": 1}}, "objective", "not a variable"),
        ({"objective": {"x + y": 1}}, "objective", "not a monomial"),
        ({"objective": {"print(1)": 1}}, "objective", "not a monomial"),
        ({"objective": {"x* x": 1}}, "objective", "adjoint"),
        ({"objective": {"": 1}}, "objective", "not a monomial"),
        ({"objective": {"x\0": 1}}, "objective", "not a monomial"),
        ({"objective": {"x": 1e308}}, "objective.x", "less than"),
        ({"objective": {"x": 1e-308}}, "objective", "below"),
        ({"equalities": [{"x": 1}, {"x^-1": 1}]}, "equalities[1]", "not a monomial"),
        ({"inequalities": [{"x y": 1}]}, "inequalities[0]", "Hermitian"),
        ({"objective": {"x^6": 1}, "order": 2}, "order", "3 or more"),
        ({"substitutions": {"x^2": 1, "x": 2}}, "substitutions", "contradict"),
        ({"bases": [["1", "x"]], "order": 2}, "bases", "either"),
        ({"bases": [["1", "z"]]}, "bases[0]", "not a variable"),
        ({"objective": "x y + (y"}, "objective", "At character 9"),
        ({"objective": 3}, "objective", "string"),
        ({"constraints": ["x^2"]}, "constraints[0]", "needs <="),
        ({"constraints": ["x = 1", "0 <= x <= 1", "x y >= 0"]}, "constraints[2]", "Hermitian"),
        ({"inequalities": ["x = 1"]}, "inequalities[0]", "belongs in `equalities`"),
        ({"variables": {}}, "variables", "Name the variables"),
        ({"subsystems": [["x", "y"]]}, "subsystems", "at least two"),
        ({"subsystems": ["x", "z"]}, "subsystems[1]", "not a variable"),
        ({"paulis": [["x", "y", "x"]]}, "paulis", "twice"),
        ({"variables": {"x": "operator"}, "projectors": ["x"]}, "projectors", "must be `hermitian`"),
    ],
)
def test_bad_input_names_its_field_and_cause(client, changes, field, cause):
    detail = refusal(post(client, PAIR, **changes))
    assert detail.startswith(f"{field}: ") and cause in detail


@pytest.mark.parametrize(
    ("changes", "size"),
    [
        ({"order": 12}, "8,191 rows"),
        ({"paulis": 1000}, "substitutions"),
        ({"order": 400}, "10^121 rows"),
        ({"order": 10**9}, "more than 500 rows"),
        ({"order": 10**9, "substitutions": {"x^2": 1, "y^2": 1, "y x": "x y"}}, "limit of 32"),
        ({"order": 7, "solver": "clarabel"}, "GiB"),
        (
            {"order": 7, "ball": 1, "inequalities": [{"x": 1, "y": 1, "1": k} for k in range(99)]},
            "coefficients",
        ),
        ({"objective": {"x^" + "9" * 2000: 1}}, "limit of 64"),
        (
            {"objective": {"y^32 x^32": 1}, "substitutions": {"y x": {"x y": 1, "x": 1, "y": 1, "1": 1}}},
            "steps",
        ),
    ],
)
def test_what_would_not_fit_is_refused_with_its_size(client, changes, size):
    assert size in refusal(post(client, PAIR, **changes), 413)


def test_rules_that_loop_as_written_still_end(client):
    result = relax(client, PAIR, substitutions={"x y": "y x", "y x": "x y", "x": "x^2", "y": "y^3"})["result"]
    assert result["bound"] == pytest.approx(-2, abs=1e-6)


def test_mosek_is_refused_at_once_unless_it_can_run(client):
    response = post(client, SQUARE, solver="mosek")
    if find_spec("mosek") and response.status_code == 201:
        assert response.json()["result"]["solver"]["name"] == "mosek"
    else:
        assert "MOSEK" in refusal(response) and response.json()["code"] == "solver_unavailable"
