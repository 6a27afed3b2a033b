"""The three ways to start a repair from the dashboard."""

from evenhand.app.pages.site import Form

_KINDS = ["frontiers", "repair-maps"]

FORMS = [
    Form(
        "steer",
        "Repair with context",
        "Repair a score with no group column. Other columns steer the repair, so people keep their order.",
        f"{__package__}:context_form.html",
        makes=_KINDS,
        table="source.data",
        when="census_id source.data",
    ),
    Form(
        "repair",
        "Repair",
        "Bring groups' values together, without using anyone's group.",
        f"{__package__}:population_form.html",
        makes=_KINDS,
        table="population.data",
        when="population",
    ),
    Form(
        "marginals",
        "Repair from published figures",
        "Type, paste or upload one published table, and make a map from it.",
        f"{__package__}:marginals_form.html",
        needs_dataset=False,
        makes=_KINDS,
        when="marginals.data.dataset_id",
    ),
]
