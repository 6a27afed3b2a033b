"""A post-processor's job: fit, cross-validate and report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.audits import (
    Breakdown,
    Settings,
    View,
    ViewCounts,
    make_breakdown,
    undefined_figures,
)
from evenhand.app.features.postprocessors.job_input import FitInputs
from evenhand.app.features.postprocessors.result import GroupModel, HeldOut, PostprocessorResult
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.postprocessors.model import USES_GROUP, PostprocessorModel
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Progress
from evenhand.solvers.scoring.counts import tabulate
from evenhand.solvers.scoring.gaps import Confidence
from evenhand.solvers.scoring.postprocessing.linear import Postprocessor
from evenhand.solvers.scoring.postprocessing.minimax import NotSolved
from evenhand.solvers.scoring.postprocessing.regression import Sample
from evenhand.solvers.scoring.postprocessing.training import Validated, train_and_validate
from evenhand.solvers.scoring.thresholds import rows_by_group

# A spread of scores below this share of the labels' spread is no ranking.
_CONSTANT_SPREAD = 1e-6
# The worst-row fit can move a few rows that a rare feature sets apart, and still rank nobody else.
_FREE_TAIL = 0.05
_COMPARED = ("independence", "separation", "sufficiency", "inaccuracy")


def run(bundle: Bundle, progress: Progress) -> Outcome:
    inputs, arrays = FitInputs.model_validate(bundle.meta), bundle.arrays
    sample = Sample(arrays["features"], arrays["labels"], arrays["groups"], arrays["weights"])
    try:
        fitted = train_and_validate(
            sample,
            arrays.get("untouched"),
            inputs.regression,
            inputs.rule,
            inputs.folds,
            inputs.seed,
            progress,
        )
    except NotSolved as error:
        raise JobFailed(f"{error} Look for extreme values or weights.", code="not_solved") from error

    scores = fitted.postprocessor.model.scores(fitted.sample.features, fitted.sample.groups)
    is_constant = _constant_groups(fitted.sample, scores, inputs)
    model = PostprocessorModel(inputs.layout, _deciding(fitted, scores, is_constant, inputs))
    groups = _group_models(replace(fitted, postprocessor=model.postprocessor), scores, is_constant, inputs)
    held_out = None
    if fitted.held_out_decisions is not None and not model.undecided:
        untouched = fitted.untouched_decisions
        held_out = HeldOut(
            postprocessed=_audit(fitted.sample, fitted.held_out_decisions, inputs),
            untouched=None if untouched is None else _audit(fitted.sample, untouched, inputs),
        )
    penalty = inputs.regression.intercept_penalty * (fitted.postprocessor.model.intercepts**2).sum()
    result = PostprocessorResult(
        objective=max(group.loss for group in groups.values()) + penalty,
        uses_group=inputs.layout.uses_group,
        groups=groups,
        held_out=held_out,
    )
    return Outcome(result, list(_warnings(result, model.undecided, inputs)), model.to_bundle())


def _is_constant(scores: Floats, sample: Sample, inputs: FitInputs) -> bool:
    tail = _FREE_TAIL if inputs.regression.objective == "instant" else 0
    return bool(np.ptp(np.quantile(scores, [tail, 1 - tail])) <= _CONSTANT_SPREAD * np.ptp(sample.labels))


def _constant_groups(sample: Sample, scores: Floats, inputs: FitInputs) -> list[bool]:
    members = rows_by_group(sample.groups, sample.group_count)
    return [_is_constant(scores[rows], sample, inputs) for rows in members]


def _deciding(fitted: Validated, scores: Floats, is_constant: list[bool], inputs: FitInputs) -> Postprocessor:
    """With no threshold where it would select all of a group or none, by the group alone.

    A group-blind model that ranks people still decides for a group whose few rows happen to be alike.
    """
    whole = fitted.postprocessor
    if whole.cuts is None or not (inputs.layout.group_columns or _is_constant(scores, fitted.sample, inputs)):
        return whole
    return replace(whole, cuts=np.where(is_constant, np.nan, whole.cuts))


def _group_models(
    fitted: Validated, scores: Floats, is_constant: list[bool], inputs: FitInputs
) -> dict[str, GroupModel]:
    sample, model, cuts = fitted.sample, fitted.postprocessor.model, fitted.postprocessor.cuts
    losses = inputs.regression.group_losses(sample, scores)
    held_out_losses = inputs.regression.group_losses(sample, fitted.held_out_scores)
    terms = [term for feature in inputs.layout.features for term in feature.terms]
    models = {}
    for group, rows in enumerate(rows_by_group(sample.groups, sample.group_count)):
        own = 0 if inputs.regression.is_shared else group
        models[inputs.layout.group_names[group]] = GroupModel(
            count=len(rows),
            coefficients=dict(zip(terms, model.coefficients[own].tolist(), strict=True)),
            intercept=model.intercepts[own],
            threshold=None if cuts is None or np.isnan(cuts[group]) else cuts[group],
            constant_score=is_constant[group],
            loss=losses[group],
            held_out_loss=held_out_losses[group],
        )
    return models


def _audit(sample: Sample, decisions: Bools, inputs: FitInputs) -> Breakdown:
    names = inputs.layout.group_names
    labels, columns = sample.labels.astype(np.int64), decisions.astype(np.int64)
    counts = tabulate(
        sample.groups, labels, columns, sample.weights, (len(names), 2), is_survey=inputs.is_weighted
    )
    view = View(
        names=names,
        row_counts=np.bincount(sample.groups).tolist(),
        shares=(counts.mass.sum((1, 2)) / counts.mass.sum()).tolist(),
        is_compared=[True] * len(names),
        thresholds=[None] * len(names),
    )
    return make_breakdown(
        view, ViewCounts(counts), Settings(has_label=True, confidence=Confidence(seed=inputs.seed))
    )


def _warnings(result: PostprocessorResult, undecided: list[str], inputs: FitInputs) -> Iterator[Notice]:
    if constant := [name for name, group in result.groups.items() if group.constant_score]:
        is_sturdiest = (inputs.regression.objective, inputs.regression.loss) == ("subgroup", "squared")
        advice = "Check the features." if is_sturdiest else 'Try objective "subgroup" with loss "squared".'
        effect = ", and the model makes no decision for them" if undecided else ""
        message = f"The score is constant for {quoted(constant)}, so it ranks nobody there{effect}. {advice}"
        yield Notice(code="constant_score", message=message)
    if result.uses_group:
        yield USES_GROUP
    if result.held_out is None:
        return
    new, old = result.held_out.postprocessed, result.held_out.untouched
    for title, breakdown in {"Held out": new, "Held out, for the untouched score": old}.items():
        for code, message in undefined_figures(breakdown) if breakdown else ():
            yield Notice(code=code, message=f"{title}: {message}")
    if old is not None:
        pairs = {name: (getattr(old.indices, name), getattr(new.indices, name)) for name in _COMPARED}
        worse = [
            f"{name} {after:.3f} against {before:.3f}"
            for name, (before, after) in pairs.items()
            if before is not None and after is not None and round(after, 3) > round(before, 3)
        ]
        if worse:
            message = (
                f"Held out, the new score does worse than the untouched one in {'; '.join(worse)}. "
                "The intervals show how much of that may be chance."
            )
            yield Notice(code="worse_than_untouched", message=message)
