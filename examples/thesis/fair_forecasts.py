"""Chapter 4: one path for two groups, of which one is under-represented."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

from evenhand.simulators import biased_panel
from examples.thesis.drawing import PALETTE, category, chart, mark, mean_and_spread, number, panels, values
from examples.thesis.experiment import Figure, Outputs, Record, Setup, gather, means

PERIODS, HELD_OUT = 20, 3
OBJECTIVES = ("pooled", "subgroup", "instant")
COLUMNS = {"time": "time", "value": "value", "trajectory": "trajectory", "group_by": ["group"]}


def paths(setup: Setup) -> Outputs:
    """Each objective's path, as different observations of one panel are dropped."""
    panel = biased_panel(periods=PERIODS, trajectories=(3, 2))

    def trial(objective: str, seed: int) -> Iterator[Record]:
        kept = biased_panel(0.5, periods=PERIODS, trajectories=(3, 2), seed=seed).kept
        data = replace(panel, kept=kept).rows()
        result = setup.client.make("forecasts", data=data, objective=objective, horizon=1, **COLUMNS).result
        return ({"objective": objective, "time": at["time"], "value": at["value"]} for at in result["fitted"])

    records = gather(trial, product(OBJECTIVES, setup.seeds(10)))
    x, y = number("time"), number("value")
    grey = {"type": "line", "color": "#999999", "strokeWidth": 1}
    observed = mark(grey, x=x, y=y, detail=category("trajectory"), strokeDash=category("group"))
    observed |= {"data": values(pl.DataFrame(panel.rows(complete=True)))}
    fitted = mean_and_spread(x, y, color=category("objective"))
    yield Figure("paths", chart(records, observed, *fitted, width=560, height=260))
    yield means(records, ["objective"], "value")


def bias_sweep(setup: Setup) -> Outputs:
    """Each group's error, as an observation of the disadvantaged group is kept with probability beta."""

    def trial(beta: float, objective: str, seed: int) -> Iterator[Record]:
        panel = biased_panel(beta, periods=PERIODS + HELD_OUT, seed=seed)
        data = [row for row in panel.rows() if int(row["time"]) <= PERIODS]
        result = setup.client.make(
            "forecasts", data=data, objective=objective, horizon=HELD_OUT, **COLUMNS
        ).result
        losses = (panel.values[:, PERIODS:] - [point["value"] for point in result["forecast"]]) ** 2
        for name, group in result["groups"].items():
            yield {"beta": beta, "objective": objective, "seed": seed, "group": name} | {
                "nrmse in sample": group["nrmse"],
                "Loss in sample": group["loss"],
                "Loss held out": losses[np.array(panel.groups) == name].mean(),
            }

    records = gather(trial, product(setup.sweep([0.5, 0.6, 0.7, 0.8, 0.9]), OBJECTIVES, setup.seeds(10)))

    def boxes(figure: str) -> dict[str, object]:
        x = {"field": "beta", "type": "ordinal", "axis": {"labelAngle": 0}}
        box = {"type": "boxplot", "extent": "min-max", "size": 12}
        layer = mark(box, x=x, xOffset=category("group"), y=number(figure), color=category("group"))
        return panels(records, "objective", layer, width=220, height=150)

    yield Figure("bias_sweep", {"vconcat": [boxes("nrmse in sample"), boxes("Loss held out")]})
    figures = ("Loss in sample", "Loss held out")
    worst = records.group_by("beta", "objective", "seed", maintain_order=True).agg(pl.max(*figures))
    yield means(worst, ["beta", "objective"], *figures)
    yield means(records, ["beta", "objective", "group"], "nrmse in sample").pivot(
        "group", values="nrmse in sample"
    )


def compas_curves(setup: Setup) -> Outputs:
    """Re-offenders' scores against the days until they re-offended, in periods of 20 days."""
    selected = pl.read_csv(setup.file("compas.csv")).filter(
        pl.col("race").is_in(["African-American", "Caucasian"]),
        pl.col("r_charge_degree").is_in(["(M1)", "(M2)"]),
        pl.col("priors_count") < 2,
        sex="Male",
        age_cat="25 - 45",
        c_charge_degree="M",
        two_year_recid=1,
    )
    defendants = selected.drop_nulls("days_to_reoffence").select(
        "race",
        sample=pl.concat_str("race", "r_charge_degree", separator=" "),
        Days="days_to_reoffence",
        Score="decile_score",
    )
    columns = {"time": "Days", "value": "Score", "trajectory": "sample", "group_by": ["race"]}
    result = setup.client.make("forecasts", data=defendants, period=20, horizon=1, **columns).result

    x, y = number("Days"), number("Score", domain=[0, 10])
    colour = category("sample", sort="ascending", scale={"range": [PALETTE[at] for at in (5, 1, 0, 4)]})
    own = mark({"type": "line", "strokeWidth": 0.8}, x=x, y=y, color=colour)
    periods = defendants.group_by("sample", pl.col("Days") // 20 * 20 + 10).agg(pl.mean("Score"))
    path = pl.DataFrame([{"Days": at["time"] + 10, "Score": at["value"]} for at in result["fitted"]])
    fair = mark({"type": "line", "strokeWidth": 3, "color": PALETTE[-1]}, x=x, y=y)
    layers = (
        mark("circle", x=x, y=y, color=colour),
        own | {"data": values(periods)},
        fair | {"data": values(path)},
    )
    title = "Each sample's scores, and the subgroup-fair path in black"
    yield Figure("compas_curves", chart(defendants, *layers, title=title, width=560, height=240))
    yield pl.DataFrame(
        {"Selected": selected.height, "With a date": defendants.height, "Skill": result["backtest"]["skill"]}
    )
    yield pl.DataFrame(
        {"Group": name, "Loss, subgroup": group["loss"], "Loss, pooled": group["pooled_loss"]}
        for name, group in result["groups"].items()
    )
