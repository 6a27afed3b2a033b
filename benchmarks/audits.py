"""An audit with intervals over HTTP, from a stored dataset, beside Fairlearn's MetricFrame in memory."""

from functools import partial

import numpy as np
import polars as pl
from fairlearn.metrics import MetricFrame, false_negative_rate, false_positive_rate, selection_rate

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from tests.harness import make, upload
from tests.solvers.scoring.simulation import POPULATIONS, coverage

RESAMPLES, PEER_RESAMPLES = 1000, 10


def decisions(count: int) -> pl.DataFrame:
    random = np.random.default_rng(0)
    group, label = random.integers(0, 4, count), random.random(count) < 0.4
    decision = random.random(count) < 0.2 + 0.5 * label + 0.03 * group
    return pl.DataFrame(
        {"group": pl.Series(list("abcd")).gather(group), "label": label, "decision": decision}
    )


def fairlearn(table: pl.DataFrame) -> None:
    MetricFrame(
        metrics={rate.__name__: rate for rate in (selection_rate, false_positive_rate, false_negative_rate)},
        y_true=table["label"].cast(int).to_numpy(),
        y_pred=table["decision"].cast(int).to_numpy(),
        sensitive_features=table["group"].to_numpy(),
        n_boot=PEER_RESAMPLES,
        ci_quantiles=[0.025, 0.975],
        random_state=0,
    )


if __name__ == "__main__":
    request = {"group_by": ["group"], "prediction": "decision", "label": "label", "resamples": RESAMPLES}
    with empty_deployment() as deployment:
        deployment.serve()
        small, large = (
            least_seconds(partial(make, deployment.client, "audits", request | {"data": data}), 5)
            for data in [upload(deployment.client, decisions(count).write_csv()) for count in (10**5, 10**6)]
        )
    measured = least_seconds(partial(fairlearn, decisions(10**5)), 1)
    # MetricFrame also computes the sample's own figures once.
    peer = measured * (RESAMPLES + 1) / (PEER_RESAMPLES + 1)
    heading("Audit with 1,000 resamples", "Seconds", "Against ours at 100,000 rows")
    row("Evenhand, 100,000 rows", small, 1.0)
    row("Evenhand, 1,000,000 rows", large, large / small)
    row(
        f"MetricFrame, 100,000 rows, three rates, as timed with {PEER_RESAMPLES} resamples",
        measured,
        measured / small,
    )
    row("The same, scaled to 1,000 resamples", peer, peer / small)

    heading(
        "95% intervals, 2,000 samples of groups", "Selection rate", "Impact ratio", "The worst of all figures"
    )
    for name, population in POPULATIONS.items():
        held = coverage(population, 2000)
        row(
            name,
            *(f"{share:.1%}" for share in (held["selection_rate"], held["impact_ratio"], min(held.values()))),
        )
