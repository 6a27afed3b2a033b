"""Where a blind audit's intervals fail, on simulated people, and how its time grows with the rows."""

from functools import partial

import numpy as np
import polars as pl

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from evenhand.solvers.membership.uncertainty import DEFAULT_KAPPA
from tests.harness import make, upload
from tests.solvers.membership.populations import draw

SAMPLES, PEOPLE, FEATURES = 200, 10_000, 10
# The model that census and applicants share, and how the applicants differ.
CASES = {
    "Nothing unseen": ({}, {}),
    "Nothing unseen, four groups": ({"groups": 4}, {}),
    **{f"Two features interact, by {size}": ({"interaction": size}, {}) for size in (0.2, 0.4, 0.8)},
    **{f"The score sees more of the group, by {size}": ({"hidden": size}, {}) for size in (0.1, 0.2, 0.4)},
    **{f"Applicants' features are {size} deviations higher": ({}, {"shift": size}) for size in (0.5, 1.5)},
    **{f"Who applies depends on the group, by {size}": ({}, {"lean": size}) for size in (0.1, 0.3)},
}


def coverage() -> None:
    heading(
        "200 samples, census and applicants of 10,000",
        "Mean error of a rate",
        "Covered at κ = 0.2",
        "Covered at κ = 0",
    )
    for name, (model, difference) in CASES.items():
        random, found = np.random.default_rng(0), []
        for _ in range(SAMPLES):
            applicants = draw(random, PEOPLE, **model, **difference)
            decisions = applicants.score > 0.5
            uncertainty, rows = applicants.fitted(draw(random, PEOPLE, **model).census(), decisions)
            rates, truth = uncertainty.rates(rows.marks * 1.0), applicants.rates(decisions)
            limits = (rates.limits(0.025, kappa) for kappa in (DEFAULT_KAPPA, 0))
            found.append(
                [
                    np.abs(rates.value - truth),
                    *((lower <= truth) & (truth <= upper) for lower, upper in limits),
                ]
            )
        error, *covered = np.mean(found, axis=(0, 2))
        row(name, f"{error:.3f}", *(f"{share:.0%}" for share in covered))


def applicants(count: int) -> pl.DataFrame:
    """Half the features are numbers and half text. Nearly every row is in cells of its own."""
    random = np.random.default_rng(count)
    group = random.random(count) < 0.3
    values = random.normal(size=(FEATURES, count)) + 0.3 * group + 0.5 * random.normal(size=count)
    bands = pl.Series(list("abcdefgh"))
    columns = {
        f"x{at}": own.round(2) if at % 2 else bands.gather(np.digitize(own, np.linspace(-1.3, 1.5, 7)))
        for at, own in enumerate(values)
    }
    score = values[:3].sum(axis=0) + random.normal(size=count)
    return pl.DataFrame(
        columns | {"score": score.round(4), "good": score + random.normal(size=count) > 1, "group": group}
    )


def speed(client) -> None:
    population = {"data": upload(client, applicants(50_000).write_csv()), "group_by": ["group"]}
    tables = [
        {"features": [{"name": f"x{at}"} | ({"bins": 8} if at % 2 else {})], "population": population}
        for at in range(FEATURES)
    ]
    census = {"census_id": make(client, "censuses", {"tables": tables})["id"]}
    heading(
        "Rows, with 10 tables",
        "Ordinary audit (s)",
        "Blind audit (s)",
        "Times the ordinary",
        "Rule (s)",
        "Deciding, to CSV (s)",
    )
    for count in (250_000, 1_000_000, 2_000_000):
        data = {"data": upload(client, applicants(count).write_csv())}
        asked = data | {"score": "score", "threshold": 1.5, "label": "good"}
        audits = (
            partial(make, client, "audits", asked | {"group_by": ["group"]}),
            partial(make, client, "blind-audits", asked | census),
        )
        ordinary, blind = np.min([[least_seconds(audit, 1) for audit in audits] for _ in range(3)], axis=0)
        rules = []
        making = least_seconds(lambda: rules.append(make(client, "decision-rules", asked | census)), 1)  # noqa: B023
        path, headers = f"/v1/decision-rules/{rules[0]['id']}/decisions", {"Accept": "text/csv"}
        deciding = least_seconds(lambda: client.post(path, json=data, headers=headers).raise_for_status(), 1)  # noqa: B023
        row(f"{count:,}", ordinary, blind, blind / ordinary, making, deciding)


if __name__ == "__main__":
    coverage()
    with empty_deployment() as deployment:
        deployment.serve()
        speed(deployment.client)
