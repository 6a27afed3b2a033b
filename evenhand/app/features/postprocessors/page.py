"""A post-processor: its held-out indices beside the untouched score's, and its coefficients."""

from evenhand.app.features.audits import indices_table
from evenhand.app.features.postprocessors.result import PostprocessorResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, count, number, percent, share, words
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.web.caller import Caller
from evenhand.models.tables.names import quoted

METHOD = (
    "A linear score is fitted to minimise the loss of the worst group, or of the worst row, with a penalty "
    "on its "
    "intercepts. Thresholds are learned on the same rows. The held-out figures are cross-validated: each "
    "row is decided "
    "by a model and thresholds that never saw it. A lower worst-group loss does not by itself bring parity."
)


def finding(resource: Resource) -> str:
    result = PostprocessorResult.model_validate(resource["result"])
    constant = [
        name for name, group in result.groups.items() if group.constant_score and group.threshold is None
    ]
    if constant:
        where = "every group" if len(constant) == len(result.groups) else quoted(constant)
        return f"The fitted score is constant in {where}, so it ranks nobody there and makes no decision."
    if result.held_out is None:
        name = max(result.groups, key=lambda name: result.groups[name].held_out_loss)
        loss = number(result.groups[name].held_out_loss)
        return f"On held-out rows the worst-served group is “{name}”, with a loss of {loss}."
    new, old = result.held_out.postprocessed.indices, result.held_out.untouched
    sentence = (
        f"On held-out rows the new score is wrong for {percent(new.inaccuracy)} of people and leaves a gap "
        f"of {share(new.independence)} in selection rates"
    )
    if old is None:
        return f"{sentence}."
    before = f"{percent(old.indices.inaccuracy)} and {share(old.indices.independence)}"
    return f"{sentence}, against {before} for the untouched score."


def sections(resource: Resource, caller: Caller) -> list[Section]:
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
            count(group.count),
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


VIEW = ResultView(
    "Post-processor",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    finding=finding,
    labels={"features": "Score from", "score": "Untouched score"},
)
FORM = Form(
    "postprocess",
    "Post-process",
    "Fit a new score for the worst-served group.",
    f"{__package__}:form.html",
    makes=["postprocessors"],
)
