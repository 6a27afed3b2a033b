"""The post-processing comparison of Zhou's thesis (section 4.3), with Fairlearn's ThresholdOptimizer.

Needs compas.csv, ProPublica's two-year file. Every method learns on 80% and is audited on the rest.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from common import options, print_means, scratch_client
from fairlearn.postprocessing import ThresholdOptimizer
from sklearn.base import BaseEstimator

from evenhand.client import Client

FEATURES = ["decile_score", "incidents", "under_25"]
LABEL = "two_year_recid"
POSTPROCESSORS: dict[str, dict[str, str]] = {
    "Subgroup-Fair, squared": {"objective": "subgroup", "loss": "squared"},
    "Subgroup-Fair, absolute": {"objective": "subgroup", "loss": "absolute"},
    "Instant-Fair": {"objective": "instant"},
    "Subgroup-Fair, shared (group-blind)": {"coefficients": "shared"},
}
INDICES = ("independence", "separation", "sufficiency", "inaccuracy", "inaccuracy_reweighted")


class RawScore(BaseEstimator):
    """The COMPAS score as a fitted model, for Fairlearn."""

    def fit(self, *_: object) -> "RawScore":
        self.is_fitted_ = True
        return self

    def predict(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(features, dtype=float)[:, 0]


def decisions(
    client: Client, training: pl.DataFrame, test: pl.DataFrame, seed: int
) -> Iterator[tuple[str, Any]]:
    yield "Raw score, 5 or more (group-blind)", test["decile_score"] >= 5
    audit = client.make(
        "audits", data=training, group_by=["race"], score="decile_score", threshold="base_rate", label=LABEL
    )
    cuts = {name: group["threshold"] for name, group in audit.result["groups"].items()}
    yield "Raw score, base-rate thresholds", test["decile_score"] >= test["race"].replace_strict(cuts)
    for method, settings in POSTPROCESSORS.items():
        model = client.make(
            "postprocessors",
            data=training,
            features=FEATURES,
            label=LABEL,
            group_by=["race"],
            folds=2,
            **settings,
        )
        yield method, client.apply(model, test).rows["_decision"]
    for constraint in ("demographic_parity", "equalized_odds"):
        peer = ThresholdOptimizer(estimator=RawScore(), constraints=constraint, predict_method="predict")
        peer.fit(
            training[FEATURES].to_numpy(),
            training[LABEL].to_numpy(),
            sensitive_features=training["race"].to_numpy(),
        )
        decided = peer.predict(
            test[FEATURES].to_numpy(), sensitive_features=test["race"].to_numpy(), random_state=seed
        )
        yield f"ThresholdOptimizer, `{constraint}`", decided


if __name__ == "__main__":
    arguments = options(__doc__, repeats=50)
    defendants = (
        pl.read_csv(arguments.data / "compas.csv", n_rows=1200)
        .filter(pl.col("race").is_in(["African-American", "Caucasian"]))
        .select(
            "race",
            "decile_score",
            LABEL,
            incidents=pl.sum_horizontal("priors_count", "juv_fel_count", "juv_misd_count"),
            under_25=(pl.col("age") < 25).cast(int),
        )
    )
    records = []
    for seed in range(arguments.repeats):
        shuffled, cut = defendants.sample(fraction=1, shuffle=True, seed=seed), defendants.height * 4 // 5
        training, test = shuffled[:cut], shuffled[cut:]
        with scratch_client(arguments.url) as client:
            for method, decided in decisions(client, training, test, seed):
                data, indices = test.with_columns(decision=decided), {}
                # A constant score makes no decisions.
                if decides := not data["decision"].has_nulls():
                    asked = {"group_by": ["race"], "prediction": "decision", "label": LABEL}
                    indices = client.make("audits", data=data, **asked).result["indices"]
                figures = {name: indices.get(name) for name in INDICES}
                records.append({"Method": method, "Share of splits decided": decides} | figures)
    print_means(records, "Method")
