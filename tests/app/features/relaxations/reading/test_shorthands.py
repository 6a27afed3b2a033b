from functools import reduce

import numpy as np
import pytest

from evenhand.app.features.relaxations.prepare import prepare
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.features.relaxations.run import run
from evenhand.solvers.base import no_progress

PAULI = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def result_of(**body):
    return run(prepare(RelaxationRequest(**body), None).inputs, no_progress).result


def spins(terms):
    """The expression for strings such as "XIZ" with their weights, and its least eigenvalue."""
    products = {s: " ".join(f"{axis}{at}" for at, axis in enumerate(s, 1) if axis != "I") for s in terms}
    matrix = sum(
        weight * reduce(np.kron, (np.array(PAULI[axis]) for axis in s)) for s, weight in terms.items()
    )
    return " + ".join(f"{terms[s]} {products[s]}" for s in terms), np.linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize(
    "terms",
    [
        {"X": 1, "Y": 2, "Z": 2},
        # Matrices that only anticommute would reach -3 here, with XYZ = i on one qubit and -i on the other.
        {"XX": -1, "YY": -1, "ZZ": -1},
        {"XY": 1, "YZ": 0.5, "ZX": -0.7, "YI": 0.3, "YY": 1},
    ],
)
def test_pauli_matrices_give_the_least_eigenvalue(terms):
    objective, least = spins(terms)
    result = result_of(paulis=len(next(iter(terms))), objective=objective)
    assert result.certified and least - 1e-6 < result.bound <= least
    matrices, state = result.minimisers[0].matrices, np.array(result.minimisers[0].state)
    energy = sum(
        weight * reduce(np.matmul, (np.array(matrices[f"{a}{at}"]) for at, a in enumerate(s, 1) if a != "I"))
        for s, weight in terms.items()
    )
    assert state @ energy @ state == pytest.approx(least, abs=1e-5)
    y = np.array(matrices["Y1"])
    assert y == pytest.approx(y.T, abs=1e-5) and y @ y == pytest.approx(np.eye(len(y)), abs=1e-5)


def test_projectors_in_one_set_are_orthogonal():
    assert result_of(projectors=["P", "Q"], objective="P + Q", sense="max").bound == pytest.approx(2)
    assert result_of(projectors=["P Q"], objective="P + Q", sense="max").bound == pytest.approx(1)


def test_a_general_operator_commutes_with_the_adjoints_of_other_subsystems():
    body = {
        "variables": {"a": "operator", "b": "operator"},
        "objective": "a b a' - b + a b' a' - b'",
        "order": 2,
    }
    body["substitutions"] = dict.fromkeys(["a a'", "a' a"], 1) | {"b^2": 0, "b b'": "1 - b' b"}
    assert result_of(**body).bound < -0.01
    assert result_of(**body, subsystems=["a", "b"]).bound == pytest.approx(0, abs=1e-7)
