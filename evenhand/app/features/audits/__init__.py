"""Audits of decisions, scores and quantities by group. Other features use only what is named here."""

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
    "View",
    "ViewCounts",
    "indices_table",
    "make_breakdown",
    "undefined_figures",
]
