"""Chapter 3: learning a linear system from 20 observations of one series."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from nfoursid.kalman import Kalman
from nfoursid.nfoursid import NFourSID

from evenhand.client import Client
from evenhand.simulators import hazan_series, linear_system
from examples.thesis.drawing import category, chart, mark, number, panels
from examples.thesis.experiment import Figure, Outputs, Record, Setup, fit, gather

PERIODS, HELD_OUT = 20, 5
ENGINES = ("moment", "state-space")


def identify(client: Client, series: np.ndarray, horizon: int = 1, **settings: Any) -> dict[str, Any]:
    data = [{"time": time, "value": value} for time, value in enumerate(series.tolist())]
    return client.make("forecasts", data=data, time="time", value="value", horizon=horizon, **settings).result


def grids(setup: Setup) -> Outputs:
    """The fit over a grid of the two noises, and over a grid of the two weights."""
    noises, weights = setup.sweep([0.1, 0.3, 0.5, 0.7, 0.9]), setup.sweep([1e-4, 1e-3, 1e-2, 0.1, 1.0])

    def trial(grid: str, process: float, observation: float) -> Iterator[Record]:
        is_noise = grid == "noise"
        noise = (process, observation) if is_noise else (0.5, 0.5)
        series = hazan_series(PERIODS, process_noise=noise[0], observation_noise=noise[1])
        given = {} if is_noise else {"process_weight": process, "observation_weight": observation}
        for engine in ENGINES:
            value = identify(setup.client, series, engine=engine, **given)["model"]["fit"]
            yield {
                "grid": grid,
                "process": process,
                "observation": observation,
                "engine": engine,
                "fit": value,
            }

    records = gather(trial, [*product(["noise"], noises, noises), *product(["weight"], weights, weights)])

    def heat_maps(grid: str) -> dict[str, Any]:
        x = {
            "field": "observation",
            "type": "ordinal",
            "title": f"Observation {grid}",
            "axis": {"labelAngle": 0},
        }
        y = {"field": "process", "type": "ordinal", "title": f"Process {grid}", "sort": "descending"}
        shade = number("fit", domain=[-100, 100], clamp=True, scheme="viridis") | {"legend": None}
        cells = mark("rect", x=x, y=y, color=shade)
        text = mark("text", x=x, y=y, text={"field": "fit", "type": "quantitative", "format": ".0f"})
        return panels(records.filter(grid=grid), "engine", cells, text, width=170, height=150)

    yield Figure(
        "grids", {"hconcat": [heat_maps("noise"), heat_maps("weight")], "title": "Fit in sample (%)"}
    )
    yield records.group_by("grid", "engine", maintain_order=True).agg(least=pl.min("fit"), most=pl.max("fit"))


def free_run(transition: np.ndarray, output: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The noise-free output, from the initial state that brings it closest to the series."""
    readings = np.array([output @ np.linalg.matrix_power(transition, time) for time in range(len(series))])
    return readings @ np.linalg.lstsq(readings, series)[0]


def least_squares(series: np.ndarray, order: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """An autoregression's noise-free output, and its forecast."""
    lags = np.lib.stride_tricks.sliding_window_view(series, order)[:, ::-1]
    transition = np.eye(order, k=-1)
    transition[0] = np.linalg.lstsq(lags[:-1], series[order:])[0]
    ahead = [np.linalg.matrix_power(transition, step + 1)[0] @ lags[-1] for step in range(horizon)]
    return free_run(transition, np.eye(order)[0], series), np.array(ahead)


def subspace(series: np.ndarray, order: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for N4SID, whose forecast is its Kalman filter's."""
    method = NFourSID(pd.DataFrame({"y": series}), ["y"], num_block_rows=order + 1)
    method.subspace_identification()
    system, covariance = method.system_identification(rank=order)
    kalman = Kalman(system, covariance)
    for value in series:
        kalman.step(np.array([[value]]), np.zeros((0, 1)))
    state = kalman.x_predicteds[-1][:, 0]
    ahead = [system.c[0] @ np.linalg.matrix_power(system.a, step) @ state for step in range(horizon)]
    return free_run(system.a, system.c[0], series), np.array(ahead)


def _simulate(system: str, noise: float, dimension: int, seed: int) -> np.ndarray:
    """The thesis gives its matrices for two dimensions only. For more, they are random and as stable."""
    random = np.random.default_rng(seed)
    transition, output = np.array([[0.9, 0.2], [0.1, 0.1]]), np.array([1.0, 0.8])
    if dimension > 2:
        transition, output = random.random((dimension, dimension)), random.random(dimension)
        transition *= 0.92 / np.abs(np.linalg.eigvals(transition)).max()
    return linear_system(
        transition,
        output,
        np.ones(dimension),
        PERIODS + HELD_OUT,
        process_noise=noise,
        observation_noise=noise,
        difference=output if system == "Differenced output" else None,
        seed=random,
    )


def peers(setup: Setup) -> Outputs:
    """Both engines beside least squares and subspace identification, which are told the true dimension."""

    def trial(system: str, noise: float, dimension: int, seed: int) -> Iterator[Record]:
        series, future = np.split(_simulate(system, noise, dimension, seed), [PERIODS])
        output, results = "differenced" if system == "Differenced output" else "linear", {}
        for engine in ENGINES:
            result = identify(setup.client, series, HELD_OUT, engine=engine, output=output)
            results[engine] = result["model"]["fit"], [point["value"] for point in result["forecast"]]
        for name, peer in {"Least squares": least_squares, "N4SID": subspace}.items():
            simulated, ahead = peer(series, dimension, HELD_OUT)
            results[name] = fit(series, simulated), ahead
        for method, (value, ahead) in results.items():
            yield {"system": system, "Noise": noise, "Dimension": dimension, "method": method} | {
                "Fit in sample (%)": value,
                "Held-out RMSE": float(np.sqrt(np.mean((future - ahead) ** 2))),
            }

    seeds, figures = setup.seeds(10), ("Fit in sample (%)", "Held-out RMSE")
    by_noise = product(["Linear output", "Differenced output"], setup.sweep([0.1, 0.5, 0.9]), [2], seeds)
    by_dimension = product(["Higher dimensions"], [0.5], setup.sweep([2, 3, 4]), seeds)
    records = gather(trial, [*by_noise, *by_dimension])

    def medians(system: str, figure: str) -> dict[str, Any]:
        x = number("Dimension" if system == "Higher dimensions" else "Noise")
        x |= {"axis": {"values": records.filter(system=system)[x["field"]].unique().to_list()}}
        shared = {"x": x, "color": category("method")}
        band = mark({"type": "errorband", "extent": "iqr", "opacity": 0.13}, y=number(figure), **shared)
        line = mark({"type": "line", "point": True}, y=number(figure) | {"aggregate": "median"}, **shared)
        return chart(records.filter(system=system), band, line, title=system, width=220, height=150)

    systems = records["system"].unique(maintain_order=True)
    rows = [{"hconcat": [medians(system, figure) for system in systems]} for figure in figures]
    yield Figure("peers", {"vconcat": rows})
    yield records.group_by("method", maintain_order=True).agg(pl.median(*figures))


def stock(setup: Setup) -> Outputs:
    """Prices 21 to 120, each forecast from the 20 before it."""
    prices = np.loadtxt(setup.file("stock.txt"))[: PERIODS + (2 if setup.is_quick else 100)]

    def trial(day: int) -> Iterator[Record]:
        window = prices[day - PERIODS : day]
        forecasts = {"The price": prices[day], "The last price": window[-1]}
        for engine, output in zip(ENGINES, ("identity", "linear"), strict=True):
            result = identify(setup.client, window, engine=engine, output=output)
            forecasts[engine] = result["forecast"][0]["value"]
        forecasts |= {f"Least squares, order {k}": least_squares(window, k, 1)[1][0] for k in (1, 2, 3, 4)}
        return ({"Day": day + 1, "method": name, "Price": float(value)} for name, value in forecasts.items())

    records = gather(trial, product(range(PERIODS, len(prices))))
    fits = {
        method: fit(prices[PERIODS:], own["Price"].to_numpy())
        for (method,), own in records.group_by("method", maintain_order=True)
    }
    shown = records.filter(pl.col("method").is_in(["The price", *ENGINES, "Least squares, order 4"]))
    lines = mark(
        {"type": "line", "strokeWidth": 1.3}, x=number("Day"), y=number("Price"), color=category("method")
    )
    close_up = chart(shown.filter(pl.col("Day").is_between(66, 101)), lines, title="Days 66 to 101")
    yield Figure("stock", {"hconcat": [chart(shown, lines, title="One-step forecasts", width=450), close_up]})
    yield pl.DataFrame({"method": list(fits), "Fit (%)": list(fits.values())})[1:]
