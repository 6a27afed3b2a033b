"""Blind audits and rules on `blind_data`, over HTTP, judged by true groups that the service never sees.

Name any of `decisions`, `pairs` and `samples` to run only those. The cases that were set aside are reported
apart, and `development` leaves them out.
"""

import io
import sys
from collections.abc import Callable, Iterator
from typing import Any

import httpx
import numpy as np
import polars as pl
from polars import col
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.blind_data import DECISIONS, PAIRS, Case, Draw, Pair, true_ratio
from benchmarks.measure import empty_deployment, heading, row
from evenhand.solvers.membership.unexplained import LEAST_KAPPA
from tests.harness import make, upload

DRAWS, RATIO, KNOWN = 3, 0.8, 1000
# How people come to be known: the chances of the selected and of the rest, and what the rule is told.
DESIGNS = {
    "A random sample": (1, 1, "sampled"),
    "Mostly the selected": (0.95, 0.25, "sampled"),
    "Self-reported, one group shy if refused": (0.95, 0.25, "self_reported"),
}
Trial = dict[str, Any]


def decided(client: httpx.Client, rule: dict, data: dict) -> np.ndarray:
    path = f"/v1/decision-rules/{rule['id']}/decisions"
    answer = client.post(path, json={"data": data}, headers={"Accept": "text/csv"}).raise_for_status()
    return pl.read_csv(io.BytesIO(answer.content), columns=["_decision"])["_decision"].to_numpy()


def blind(client: httpx.Client, case: Case | Pair) -> Iterator[Trial]:
    for seed in range(DRAWS):
        draw = case.draw(seed)
        asked = {"census_id": make(client, "censuses", draw.census_request())["id"]}
        asked |= {"data": upload(client, draw.rows.drop("group").write_csv())}
        result = make(client, "blind-audits", asked | {"prediction": "decision"})["result"]
        truth, lowest = true_ratio(draw.rows["group"], draw.rows["decision"]), result["lowest_ratio"]
        # A verdict that survives a larger κ is the verdict at the least.
        is_called = (result["flipping_kappa"] or 0) >= LEAST_KAPPA
        yield {
            "truth": truth,
            "estimate": lowest["value"],
            "lower": lowest["interval"][0],
            "upper": lowest["interval"][1],
            "unexplained": result["unexplained"],
            "verdict": result["verdict"],
            "met_at_least_kappa": is_called and lowest["value"] >= RATIO,
        } | (census_rule(client, asked, draw) if draw.threshold is not None and seed == 0 else {})


def census_rule(client: httpx.Client, asked: dict, draw: Draw) -> Trial:
    """Made from half of the rows, and judged on the other half."""
    past, new = draw.rows[::2], draw.rows[1::2]
    body = asked | {"data": upload(client, past.drop("group").write_csv())}
    rule = make(client, "decision-rules", body | {"score": "score", "threshold": draw.threshold})
    decisions = decided(client, rule, upload(client, new.drop("group").write_csv()))
    return {"assured": rule["result"]["assured"], "rule_ratio": true_ratio(new["group"], decisions)}


def sampled(client: httpx.Client, case: Case) -> Iterator[Trial]:
    """Rules from up to 4,000 rows of which `KNOWN` have their group, judged on up to 20,000 others."""
    for seed, (design, (selected, rest, disclosure)) in enumerate(DESIGNS.items()):
        people, threshold = _scored(case, seed)
        count = min(people.height // 2, 4 * KNOWN)
        past, new = people[:count], people[count:]
        is_selected = (past["score"] >= threshold).to_numpy()
        chances = np.where(is_selected, selected, rest)
        if disclosure == "self_reported":
            lowest = past.group_by("group").agg(col("score").mean()).sort("score")["group"][0]
            chances = chances * np.where((past["group"] == lowest).to_numpy() & ~is_selected, 0.7, 1)
        ranks = (np.random.default_rng(seed).random(count) / chances).argsort().argsort()
        past = past.with_columns(group=pl.when(pl.Series(ranks < KNOWN)).then("group"))
        body = {"data": upload(client, past.write_csv()), "score": "score", "threshold": threshold}
        body |= {"group_by": ["group"], "features": case.features.split(), "disclosure": disclosure}
        rule = make(client, "decision-rules", body | {"key": "id"})
        decisions = decided(client, rule, upload(client, new.drop("group").write_csv()))
        yield {
            "design": design,
            "plain_ratio": true_ratio(new["group"], new["score"] >= threshold),
            "assured": rule["result"]["assured"],
            "rule_ratio": true_ratio(new["group"], decisions),
            "changed": rule["result"]["rule"]["decisions_changed"],
            "has_lottery": rule["result"]["lottery_share"] > 0,
            "is_reversed": any(warning["code"] == "score_reversed" for warning in rule["warnings"]),
        }


def _scored(case: Case, seed: int) -> tuple[pl.DataFrame, float]:
    """Where a decision has no score, a model of it is fitted on a fifth of the people, who then leave."""
    people = case.people().sample(fraction=1, shuffle=True, seed=seed)[:24_000].with_row_index("id")
    if case.threshold is not None:
        return people, case.threshold
    inputs, fifth = (
        people[case.features.split()].with_columns(col(pl.String).rank("dense")),
        people.height // 5,
    )
    model = HistGradientBoostingRegressor(max_iter=40, max_depth=3, early_stopping=False)
    model.fit(inputs[:fifth].to_numpy(), people["decision"][:fifth])
    people = people[fifth:].with_columns(score=model.predict(inputs[fifth:].to_numpy()))
    return people, people["score"].median()


def report_audits(title: str, trials: pl.DataFrame) -> None:
    is_covered, is_under = (
        col("truth").is_between(col("lower") - 1e-9, col("upper") + 1e-9),
        col("truth") < RATIO,
    )
    verdicts = {
        "Truly under 0.8": is_under,
        "Covered": is_covered,
        "False meets": is_under & (col("verdict") == "meets"),
        "False below": ~is_under & (col("verdict") == "below"),
        "Right verdicts": col("verdict")
        == pl.when(is_under).then(pl.lit("below")).otherwise(pl.lit("meets")),
        "False meets at κ = 0.2": is_under & col("met_at_least_kappa"),
        "Rules assured": col("assured"),
        "Of those, held": col("assured") & (col("rule_ratio") >= RATIO),
    }
    counts = [verdict.sum().alias(name) for name, verdict in verdicts.items()]
    heading(title, "Audits", *verdicts, "Rules")
    for found in (
        trials.group_by("part", maintain_order=True).agg(pl.len(), *counts, col("assured").count()).rows()
    ):
        row(*found)
    heading(
        title,
        "Part",
        "True ratio",
        "Estimate",
        "Lower",
        "Upper",
        "Unexplained",
        *verdicts,
        "Rule's true ratio",
    )
    means = col("truth", "estimate", "lower", "upper", "unexplained").mean()
    for found in (
        trials.group_by("case", "part", maintain_order=True)
        .agg(means, *counts, col("rule_ratio").mean())
        .rows()
    ):
        row(*(f"{cell:.2f}" if isinstance(cell, float) else cell for cell in found))


def report_rules(title: str, trials: pl.DataFrame) -> None:
    figures = {
        "Rules": pl.len(),
        "Plain threshold under 0.8": (col("plain_ratio") < RATIO).sum(),
        "Assured": col("assured").sum(),
        "Of those, held": (col("assured") & (col("rule_ratio") >= RATIO)).sum(),
        "Least true ratio of those": col("rule_ratio").filter("assured").min(),
        "Decisions changed, median": col("changed").median(),
        "With a lottery": col("has_lottery").sum(),
        "A worse score can win": col("is_reversed").sum(),
    }
    for by in ("design", "case"):
        heading("Part", title, *figures)
        for found in trials.group_by("part", by, maintain_order=True).agg(**figures).rows():
            row(*found)


def measure(client: httpx.Client, cases: list, trial: Callable[..., Iterator[Trial]]) -> pl.DataFrame:
    found = [
        {"case": case.name, "part": "Set aside" if case.set_aside else "Development"} | one
        for case in cases
        if not (case.set_aside and "development" in sys.argv)
        for one in trial(client, case)
    ]
    return pl.DataFrame(found, infer_schema_length=None)


if __name__ == "__main__":
    parts = {
        "decisions": ("Real decisions", DECISIONS, blind, report_audits),
        "pairs": ("A census of other people", PAIRS, blind, report_audits),
        "samples": (
            f"{KNOWN:,} known",
            [case for case in DECISIONS if case.people().height >= 2.5 * KNOWN],
            sampled,
            report_rules,
        ),
    }
    with empty_deployment() as deployment:
        deployment.serve()
        for name in [name for name in parts if name in sys.argv] or parts:
            title, cases, trial, report = parts[name]
            report(title, measure(deployment.client, cases, trial))
