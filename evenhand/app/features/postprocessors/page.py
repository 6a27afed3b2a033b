"""A post-processor: its held-out indices beside the untouched score's, and its coefficients."""

from typing import Any

from evenhand.app.features.audits import indices_table
from evenhand.app.features.postprocessors.result import PostprocessorResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, words
from evenhand.app.pages.site import Form, ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "A linear score is fitted to minimise the loss of the worst group, or of the worst row, with a penalty "
    "on its "
    "intercepts. Thresholds are learned on the same rows. The held-out figures are cross-validated: each "
    "row is decided "
    "by a model and thresholds that never saw it. A lower worst-group loss does not by itself bring parity."
)


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, found = PostprocessorResult.model_validate(resource["result"]), []
    if held_out := result.held_out:
        audits = {"New score": held_out.postprocessed, "Untouched score": held_out.untouched}
        columns = {name: audit.indices for name, audit in audits.items() if audit is not None}
        points = [
            charts.Dot(words(index), name, value, indices.intervals[index])
            for index in ("independence", "separation", "sufficiency", "inaccuracy")
            for name, indices in columns.items()
            if (value := getattr(indices, index)) is not None
        ]
        table = indices_table("Indices, with 95% intervals", columns)
        found.append(
            Section(
                "On held-out rows", charts=[Chart(charts.dots(points, "Lower is better", "Index"), table)]
            )
        )
    terms = list(next(iter(result.groups.values())).coefficients)
    rows = [
        (
            name,
            f"{group.count:,}",
            group.intercept,
            *group.coefficients.values(),
            group.threshold,
            group.loss,
            group.held_out_loss,
        )
        for name, group in result.groups.items()
    ]
    header = ["Group", "Rows", "Intercept", *terms, "Threshold", "Loss", "Held-out loss"]
    use = (
        "A person's group can change their result."
        if result.uses_group
        else "It needs nobody's group to score them."
    )
    return [*found, Section("The model", [use], tables=[Table("Coefficients", header, rows)])]


VIEW = ResultView("Post-processor", sections, METHOD, actions=f"{__package__}:actions.html")
FORM = Form(
    "postprocess", "Post-process", "Fit a new score for the worst-served group.", f"{__package__}:form.html"
)
