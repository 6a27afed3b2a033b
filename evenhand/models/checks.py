"""Whether the parts of a model fit together. A checksum shows only that a file is as somebody wrote it."""

from typing import Any

import numpy as np

from evenhand.models.forecasts.model import MAX_HORIZON, ForecastModel
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.postprocessors.model import PostprocessorModel
from evenhand.models.rules.rule import StoredRule


def check_map(repair_map: RepairMap) -> None:
    people, transitions = repair_map.people, repair_map.transitions
    points, features, groups = len(people.space.points), len(people.space.axes), len(people.groups)
    layers, targets = len(transitions), len(repair_map.target_points)
    _require_shape(people.space.points, points, features)
    _require_shape(repair_map.target_points, targets, features)
    _require_shape(people.source_mass, points)
    _require_shape(people.group_mass, groups, points)
    _require_shape(transitions, layers, points, targets)
    _require(transitions.min() >= 0 and np.allclose(transitions.sum(axis=2), 1, rtol=0, atol=1e-6))
    _require(len(repair_map.inverse_transforms) == features == len(people.space.caps))
    if people.context is None:
        _require(layers in (1, groups))
    else:
        _require_shape(people.context.people, groups, layers, points)
        _require_shape(people.context.membership.coefficients, people.context.grid.width, groups)


def check_rule(stored: StoredRule) -> None:
    groups = len(stored.rule.bonus)
    _require_shape(stored.rule.bonus, groups)
    _require_shape(stored.membership.coefficients, stored.grid.width, groups)
    _require_shape(stored.cell_mass, stored.grid.width)
    _require_shape(stored.score_mass, len(stored.score_edges) + 1)
    _require_shape(np.array([stored.rule.cut, stored.rule.nudge, stored.threshold_before, stored.size]), 4)
    if stored.score_knots is not None:
        _require(stored.score_knots.ndim == 1 and (np.diff(stored.score_knots) >= 0).all())
        _require_shape(stored.score_logits, len(stored.score_knots), groups)
    _require(stored.sign in (1, -1) and isinstance(stored.score, str))
    _require(set(stored.compared.tolist()) <= set(range(groups)))


def check_postprocessor(model: PostprocessorModel) -> None:
    linear, cuts = model.postprocessor.model, model.postprocessor.cuts
    sets, groups = len(linear.intercepts), len(model.columns.group_names)
    _require_shape(linear.intercepts, sets)
    _require_shape(linear.coefficients, sets, sum(len(feature.terms) for feature in model.columns.features))
    _require(sets in (1, groups) and (cuts is None or cuts.shape == (groups,)))


def check_forecaster(model: ForecastModel) -> None:
    _require(1 <= model.horizon <= MAX_HORIZON and 0 < model.level < 1)


def _require_shape(array: Any, *shape: int) -> None:
    _require(array.shape == shape and np.isfinite(array).all())


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("the model's parts do not fit together")
