"""Requests with known answers, for the API reference."""

from typing import Any

EXAMPLES: dict[str, dict[str, Any]] = {
    "Six-hump camel: -1.0316, at two points": {
        "variables": {"x": "real", "y": "real"},
        "objective": {"x^2": 4, "x^4": -2.1, "x^6": 1 / 3, "x y": 1, "y^2": -4, "y^4": 4},
    },
    "CHSH: the largest quantum value is 2√2": {
        "variables": {"A0": "hermitian", "A1": "hermitian", "B0": "hermitian", "B1": "hermitian"},
        "objective": {"A0 B0": 1, "A0 B1": 1, "A1 B0": 1, "A1 B1": -1},
        "sense": "max",
        "substitutions": {
            "A0^2": 1,
            "A1^2": 1,
            "B0^2": 1,
            "B1^2": 1,
            "B0 A0": "A0 B0",
            "B0 A1": "A1 B0",
            "B1 A0": "A0 B1",
            "B1 A1": "A1 B1",
        },
    },
    "Two operators (Pironio, Navascués and Acín): -3/4": {
        "variables": {"X": "hermitian", "Y": "hermitian"},
        "objective": {"X Y": 1, "Y X": 1},
        "equalities": [{"X^2": 1, "X": -1}],
        "inequalities": [{"Y^2": -1, "Y": 1, "1": 0.5}],
        "order": 2,
    },
    "Two projectors: least trace 0, where the least eigenvalue is -1/4": {
        "variables": {"P": "hermitian", "Q": "hermitian"},
        "objective": {"P Q": 1, "Q P": 1},
        "substitutions": {"P^2": "P", "Q^2": "Q"},
        "trace": True,
        "order": 2,
    },
    "Moment problem: the largest variance on [0, 1] with mean 0.2 is 0.16": {
        "variables": {"x": "real"},
        "objective": {"x^2": 1, "1": -0.04},
        "sense": "max",
        "inequalities": [{"x": 1, "x^2": -1}],
        "moment_equalities": [{"x": 1, "1": -0.2}],
    },
    "Rosenbrock's function on the unit disc: 0.0457": {
        "variables": "x y",
        "objective": "100*(y - x^2)^2 + (1 - x)^2",
        "constraints": ["x^2 + y^2 <= 1"],
    },
    "CHSH in projectors: (√2 - 1)/2": {
        "projectors": ["A0", "A1", "B0", "B1"],
        "subsystems": [["A0", "A1"], ["B0", "B1"]],
        "objective": "A0 (B0 + B1) + A1 (B0 - B1) - A0 - B0",
        "sense": "max",
    },
    "Heisenberg ring of four spins: -8": {
        "paulis": 4,
        "objective": " + ".join(f"{axis}{at} {axis}{at % 4 + 1}" for at in (1, 2, 3, 4) for axis in "XYZ"),
        "order": 2,
    },
}
