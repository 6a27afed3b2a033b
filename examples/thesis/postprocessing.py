"""Chapter 4: post-processing the COMPAS score, beside AIF360's and Fairlearn's methods.

Every method learns on 80% of 1,005 defendants, and is judged on the rest.
"""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from fairlearn.postprocessing import ThresholdOptimizer
from sklearn.linear_model import LogisticRegression

from evenhand.client import Client
from examples.thesis.drawing import bars, category, mean_and_spread, number, panels
from examples.thesis.experiment import Figure, Outputs, Record, Setup, means

FEATURES, LABEL = ["decile_score", "incidents", "under_25"], "two_year_recid"
INDICES = ["Independence", "Separation", "Sufficiency", "Inaccuracy"]
OURS: dict[str, dict[str, str]] = {
    "Subgroup-Fair": {"objective": "subgroup"},
    "Instant-Fair": {"objective": "instant"},
}
CALIBRATED = "Calibrated equalised odds"


def indices(decided: np.ndarray, test: pl.DataFrame) -> Record:
    """The thesis's four indices, as an audit gives them. They are needed thousands of times."""
    label, is_white = test[LABEL].to_numpy() == 1, test["white"].to_numpy() == 1

    def gap(event: np.ndarray, given: np.ndarray) -> float:
        sides = event[given & is_white], event[given & ~is_white]
        return abs(sides[0].mean() - sides[1].mean()) if all(map(len, sides)) else np.nan

    figures = (
        gap(decided, np.ones_like(label)),
        gap(decided, label) + gap(decided, ~label),
        gap(label, decided) + gap(label, ~decided),
        (decided != label).mean(),
    )
    return dict(zip(INDICES, map(float, figures), strict=True))


class Toolkit:
    """AIF360's post-processors, on the decile score read as a probability."""

    def __init__(self, training: pl.DataFrame, test: pl.DataFrame, seed: int) -> None:
        # On import, AIF360 logs advice for each extra that is not installed.
        logging.disable(logging.WARNING)
        with warnings.catch_warnings(action="ignore"):
            from aif360.algorithms import postprocessing
            from aif360.datasets import BinaryLabelDataset
        logging.disable(logging.NOTSET)

        self.methods, self.seed = postprocessing, seed
        # AIF360 takes the label 1 for the favourable one, so its privileged group is the one with more of it.
        self.groups = {"unprivileged_groups": [{"white": 1}], "privileged_groups": [{"white": 0}]}
        names = {"label_names": [LABEL], "protected_attribute_names": ["white"]}
        self.truth, self.test = (
            BinaryLabelDataset(df=part.select("white", LABEL).to_pandas(), **names)
            for part in (training, test)
        )
        self.scored = self.truth.copy(deepcopy=True)
        for dataset, part in ((self.scored, training), (self.test, test)):
            dataset.scores = part["decile_score"].to_numpy()[:, None] / 10

    def calibrated(self, cost: str = "weighted") -> np.ndarray:
        method = self.methods.CalibratedEqOddsPostprocessing(
            **self.groups, cost_constraint=cost, seed=self.seed
        )
        return method.fit(self.truth, self.scored).predict(self.test).scores.ravel()

    def decisions(self, percentile: int) -> Iterator[tuple[str, np.ndarray]]:
        for cost in ("weighted", "fnr", "fpr"):
            yield f"{CALIBRATED}, {cost}", above(self.calibrated(cost), percentile)
        for dataset in (self.scored, self.test):
            dataset.labels = above(dataset.scores, percentile).astype(float)
        cut = np.percentile(self.scored.scores, percentile)
        around_cut = {"low_class_thresh": cut, "high_class_thresh": cut + 1e-6, "num_class_thresh": 1}
        for name, method in {
            "Equalised odds": self.methods.EqOddsPostprocessing(**self.groups, seed=self.seed),
            "Reject option": self.methods.RejectOptionClassification(**self.groups, **around_cut),
        }.items():
            with warnings.catch_warnings(action="ignore"):
                yield name, method.fit(self.truth, self.scored).predict(self.test).labels.ravel() == 1


def above(scores: np.ndarray, percentile: float) -> np.ndarray:
    return scores > np.percentile(scores, percentile)


def at_base_rates(scores: np.ndarray, training: pl.DataFrame, test: pl.DataFrame) -> np.ndarray:
    """In each group, the highest scores, as many as its share of re-offenders. Ties fall by row order."""
    decided = np.zeros(len(scores), bool)
    for white, rate in training.group_by("white").agg(pl.mean(LABEL)).rows():
        rows = np.flatnonzero(test["white"] == white)
        decided[rows[np.argsort(-scores[rows], kind="stable")[: round(rate * len(rows))]]] = True
    return decided


def our_scores(client: Client, training: pl.DataFrame, test: pl.DataFrame, **settings: Any) -> np.ndarray:
    asked = {"features": FEATURES, "label": LABEL, "group_by": ["race"], "folds": 2}
    model = client.make("postprocessors", data=training, **asked, **settings)
    return client.apply(model, test).rows["_score"].to_numpy().round(6)


def threshold_optimiser(training: pl.DataFrame, test: pl.DataFrame, seed: int) -> np.ndarray:
    (known, groups), (new, new_groups) = (
        (part.select("decile_score").to_numpy(), part["white"].to_numpy()) for part in (training, test)
    )
    peer = ThresholdOptimizer(estimator=LogisticRegression(), constraints="equalized_odds")
    peer.fit(known, training[LABEL].to_numpy(), sensitive_features=groups)
    return peer.predict(new, sensitive_features=new_groups, random_state=seed) == 1


def postprocessing(setup: Setup) -> Outputs:
    defendants = (
        pl.read_csv(setup.file("compas.csv"), n_rows=1200)
        .filter(pl.col("race").is_in(["African-American", "Caucasian"]))
        .select(
            "race",
            "decile_score",
            LABEL,
            white=(pl.col("race") == "Caucasian").cast(int),
            incidents=pl.sum_horizontal("priors_count", "juv_fel_count", "juv_misd_count"),
            under_25=(pl.col("age") < 25).cast(int),
        )
    )
    toolkits, by_group, by_percentile = [], [], []
    for seed in setup.seeds(50):
        shuffled, cut = defendants.sample(fraction=1, shuffle=True, seed=seed), defendants.height * 4 // 5
        training, test = shuffled[:cut], shuffled[cut:]
        toolkit = Toolkit(training, test, seed)
        for percentile in setup.sweep([47, 53, 60]) if seed < 5 else ():
            toolkits += [
                {"method": name} | indices(decided, test) for name, decided in toolkit.decisions(percentile)
            ]

        scores = {"COMPAS": test["decile_score"].to_numpy(), CALIBRATED: toolkit.calibrated()}
        scores |= {name: our_scores(setup.client, training, test, **given) for name, given in OURS.items()}
        decisions = {name: at_base_rates(own, training, test) for name, own in scores.items()}
        decisions["Fairlearn's ThresholdOptimizer"] = threshold_optimiser(training, test, seed)
        decisions["COMPAS, 5 or more for all"] = scores["COMPAS"] >= 5
        by_group += [{"method": name} | indices(decided, test) for name, decided in decisions.items()]
        by_percentile += [
            {"method": name, "Percentile": percentile} | indices(above(own, percentile), test)
            for name, own in scores.items()
            for percentile in np.linspace(20, 80, 10).tolist()
        ]

    for name, records in {"aif360": toolkits, "postprocessing": by_group}.items():
        table = pl.DataFrame(records).fill_nan(None)
        yield Figure(name, bars(table, "method", INDICES))
        yield means(table, ["method"], *INDICES)
    table = pl.DataFrame(by_percentile).fill_nan(None)
    long = table.unpivot(INDICES, index=["method", "Percentile"]).drop_nulls()
    layers = mean_and_spread(
        number("Percentile"), number("value") | {"title": None}, color=category("method")
    )
    yield Figure("thresholds", panels(long, "variable", *layers, width=170))
    yield means(table, ["method"], *INDICES)
