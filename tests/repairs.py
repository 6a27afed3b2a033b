"""Repair requests and checks that several test files share."""

import numpy as np

ADULT_COLUMNS = (
    "age,workclass,fnlwgt,education,education_num,marital_status,occupation,relationship,race,sex,"
    "capital_gain,capital_loss,hours_per_week,native_country,income"
)
ADULT_BINS = {
    "age": [26, 36, 46, 56],
    "education_num": None,
    "capital_gain": [100, 3500, 7500, 10000],
    "capital_loss": [100, 1600, 1900, 2200],
    "hours_per_week": [21, 36, 46, 61],
}

GROUPS = {"a": [500, 300, 150, 50], "b": [200, 300, 300, 200]}


def small_request(**changes):
    marginals = {"support": [10, 20, 30, 40], "groups": GROUPS} | changes.pop("marginals", {})
    return {"features": [{"name": "score"}], "marginals": marginals} | changes


def bell_request(points, shift=0.1, **changes):
    """Two bell curves on a line. Some thousands of points take seconds to solve."""
    line = np.linspace(0, 1, points)
    groups = {
        name: (np.exp(-(((line - centre) / 0.2) ** 2)) * 1e4 + 10).round().tolist()
        for name, centre in (("a", 0.45), ("b", 0.45 + shift))
    }
    return small_request(marginals={"support": list(range(points)), "groups": groups}, **changes)


def slow_request():
    """Runs until it is stopped, for a minute or so: Dykstra's sweeps make no headway at this epsilon."""
    return bell_request(600, method="dykstra", epsilon=1e-7)


def lengthy_request():
    """Takes a few seconds, and succeeds."""
    return bell_request(900, max_tv=np.linspace(0.2, 0, 20).tolist())


def adult_csv(shared):
    """Both Adult files as one, without the second's title line."""
    first, second = ((shared / "data" / name).read_text() for name in ("adult.data", "adult.test"))
    return first + second.partition("\n")[2]


def tv(first, second):
    first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    return np.abs(first / first.sum() - second / second.sum()).sum() / 2


def sample_tv(values, in_first, weights=None):
    """The TV between the values of two groups of rows."""
    codes = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    weights, in_first = np.ones(len(codes)) if weights is None else np.asarray(weights), np.asarray(in_first)
    return tv(np.bincount(codes, weights * in_first), np.bincount(codes, weights * ~in_first))


def coupling_of(client, repair_map, **query):
    coupling = client.get(f"/v1/repair-maps/{repair_map['id']}/coupling", params=query).json()
    return coupling | {"matrix": np.array(coupling["matrix"])}


def transition_of(client, repair_map):
    matrix = coupling_of(client, repair_map)["matrix"]
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)


def post_projection(client, repair_map, data, accept="application/json", **options):
    body = {"data": {"rows": data} if isinstance(data, list) else data, **options}
    return client.post(
        f"/v1/repair-maps/{repair_map['id']}/projections", json=body, headers={"Accept": accept}
    )


def project(client, repair_map, data, **options):
    response = post_projection(client, repair_map, data, **options)
    assert response.status_code == 200, response.text[:2000]
    return response.json()


def column(projection, name="score"):
    return [row[name] for row in projection["rows"]]
