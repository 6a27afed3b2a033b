"""Audits of decisions, scores and quantities by group. Other features use only what is named here."""

from evenhand.app.features.audits.asking.download import asking_router
from evenhand.app.features.audits.asking.page import way_forward_section, way_forward_text
from evenhand.app.features.audits.asking.plan import Shortlist, WayForward, plan_way_forward
from evenhand.app.features.audits.job_input import Settings, View, ViewCounts
from evenhand.app.features.audits.page.indices import indices_table
from evenhand.app.features.audits.result import Breakdown
from evenhand.app.features.audits.run.breakdown import make_breakdown
from evenhand.app.features.audits.run.findings import undefined_figures
from evenhand.app.features.audits.samples import LOANS

__all__ = [
    "LOANS",
    "Breakdown",
    "Settings",
    "Shortlist",
    "View",
    "ViewCounts",
    "WayForward",
    "asking_router",
    "indices_table",
    "make_breakdown",
    "plan_way_forward",
    "undefined_figures",
    "way_forward_section",
    "way_forward_text",
]
