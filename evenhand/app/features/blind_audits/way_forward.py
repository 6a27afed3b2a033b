"""After "cannot tell": how many people to ask for their group, and which rows."""

import numpy as np

from evenhand.app.features.audits import Shortlist, WayForward, plan_way_forward
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.audit import BlindAudit, Question
from evenhand.solvers.membership.partial import Criterion
from evenhand.solvers.membership.sample_size import SamplingFrame, scenarios_from_ratios

_HIGHEST_RATIO = 2


def sampling_frame(rows: Ints, decisions: Floats, weights: Floats, *, is_counts: bool) -> Bundle:
    """`rows` are the audited rows' numbers in their table. One that counts several cannot be asked."""
    codes, heads = decisions.astype(np.int64), weights if is_counts else np.ones(len(rows))
    arrays = {"frame": np.array([totals_by(codes, weights, 2), totals_by(codes, heads, 2)])}
    inputs = Bundle({"person": 1.0 if is_counts else float(weights @ weights / weights.sum())}, arrays)
    if (heads == 1).all():
        shortlist = Shortlist()
        shortlist.add(rows, codes == 1)
        inputs.arrays.update(shortlist.to_arrays())
    return inputs


def way_forward(
    inputs: Bundle, audit: BlindAudit, question: Question
) -> tuple[WayForward | None, Bundle | None]:
    """The plan, and the rows that it draws. None where there is a verdict, or nothing to compare."""
    frame = inputs.arrays.get("frame")
    if audit.verdict != "cannot_tell" or frame is None or not frame.all() or np.isnan(audit.least.value):
        return None, None
    weights, people = frame
    limits, is_favourable = np.ones((2, len(audit.shares))), question.selection_is_favourable
    limits[:, question.compared] = np.minimum([audit.ratios.lower, audit.ratios.upper], _HIGHEST_RATIO)
    return plan_way_forward(
        SamplingFrame(np.zeros((2, len(audit.shares))), weights, people, inputs.meta["person"]),
        scenarios_from_ratios(audit.shares, limits[0], limits[1], weights[1] / weights.sum(), is_favourable),
        Criterion(question.compared, question.min_ratio, question.alpha, is_favourable, question.reference),
        Shortlist.from_bundle(inputs),
    )
