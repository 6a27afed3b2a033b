"""Chapter 5: the school admissions example, on 10,000 generated exam scores."""

from typing import Any

import numpy as np
import polars as pl
from scipy import stats

from examples.thesis.drawing import PALETTE, category, chart, mark, number, panels
from examples.thesis.experiment import Figure, Outputs, Setup

SUPPORT = np.arange(-30, 11)
TARGET = np.diff(stats.norm.cdf([-np.inf, *SUPPORT[1:], np.inf], -5, 5))
CUT_OFF = -3
REPAIRS: dict[str, Any] = {
    "Baseline": "none",
    "Λ = 0.01": {"per_bin": 0.01},
    "Λ = 0.001": {"per_bin": 0.001},
    "Total repair": {"per_bin": 0},
}


def _applicants(seed: int, count: int = 10_000) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    is_behind = random.random(count) < 0.7
    scores = np.where(is_behind, random.normal(-10, 6, count), random.normal(1, 3, count))
    groups = np.where(is_behind, "Unprivileged", "Privileged")
    return pl.DataFrame({"group": groups, "Score": np.floor(scores).clip(-30, 10).astype(int)})


def _distributions(rows: pl.DataFrame) -> dict[str, np.ndarray]:
    """Of weighted rows: everyone's, and each group's."""
    parts = {name: rows.filter(group=name) for name in ("Unprivileged", "Privileged")} | {"Everyone": rows}
    return {
        name: np.bincount(own["Score"].cast(int) - SUPPORT[0], own["_weight"], SUPPORT.size)
        / own["_weight"].sum()
        for name, own in parts.items()
    }


def admissions(setup: Setup) -> Outputs:
    people, others = _applicants(0), _applicants(1)
    stages = {"Before": [_distributions(rows.with_columns(_weight=1.0)) for rows in (people, others)]}
    couplings = []
    for name, parity in REPAIRS.items():
        repair = setup.client.make(
            "repair-maps",
            features=[{"name": "Score"}],
            population={"data": people, "group_by": ["group"]},
            target={"support": SUPPORT.tolist(), "mass": TARGET.tolist()},
            cost={"scale": "none"},
            parity=parity,
        )
        stages[name] = []
        for rows in (people, others):
            split = setup.client.apply(repair, rows.group_by("group", "Score").len(), mode="split").rows
            stages[name].append(_distributions(split.with_columns(pl.col("_weight") * pl.col("len"))))
        each = pl.DataFrame({"From": SUPPORT, "Score": SUPPORT, "mass": stages["Before"][0]["Everyone"]})
        moves = setup.client.apply(repair, each, mode="split").rows
        couplings.append(
            moves.select("From", To="Score", Mass=pl.col("mass") * pl.col("_weight"), map=pl.lit(name))
        )

    curves = pl.concat(
        pl.DataFrame({"stage": stage, "who": who, "Score": SUPPORT, "Share": shares})
        for stage, (own, _) in stages.items()
        for who, shares in (own | {"Target": TARGET}).items()
    )

    def lines(*names: str) -> dict[str, Any]:
        colours = {
            "Unprivileged": PALETTE[1],
            "Privileged": PALETTE[3],
            "Target": PALETTE[2],
            "Everyone": PALETTE[0],
        }
        colour = category("who", scale={"domain": list(colours), "range": list(colours.values())})
        dash = {"condition": {"test": "datum.who == 'Target'", "value": [4, 3]}, "value": [1, 0]}
        layer = mark("line", x=number("Score"), y=number("Share", zero=True), color=colour, strokeDash=dash)
        return layer | {"transform": [{"filter": {"field": "who", "oneOf": names}}]}

    cut_off = mark("rule", x={"datum": CUT_OFF})
    everything = lines("Unprivileged", "Privileged", "Everyone", "Target")
    before = chart(
        curves.filter(stage="Before"), everything, cut_off, title="Scores, and a cut-off", width=480
    )
    yield Figure("admissions", before)

    x, y = (number(name, domain=[-31, 11], nice=False) for name in ("To", "From"))
    shade = number("Mass", type="sqrt", scheme="blues", zero=True)
    squares = mark({"type": "square", "size": 18, "opacity": 1}, x=x, y=y, color=shade)
    held = pl.concat(couplings).filter(pl.col("Mass") > 1e-6)
    yield Figure("couplings", panels(held, "map", squares, width=170, height=170))

    size = {"width": 140, "height": 120}
    together = panels(curves, "stage", lines("Everyone", "Target"), **size)
    apart = panels(curves, "stage", lines("Unprivileged", "Privileged"), cut_off, **size)
    yield Figure("distributions", {"vconcat": [together, apart]})

    def tv(shares: dict[str, np.ndarray]) -> float:
        return round(np.abs(shares["Unprivileged"] - shares["Privileged"]).sum() / 2, 4)

    yield pl.DataFrame(
        {"Map": stage, "TV in sample": tv(own), "TV, new applicants": tv(new)}
        | {
            f"Admitted, {who.lower()}": own[who][SUPPORT >= CUT_OFF].sum()
            for who in ("Unprivileged", "Privileged")
        }
        for stage, (own, new) in stages.items()
    )
