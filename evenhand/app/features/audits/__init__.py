"""Audits of decisions and scores by group. Other features use only what is named here."""

from evenhand.app.features.audits.breakdown import make_breakdown
from evenhand.app.features.audits.findings import undefined_figures
from evenhand.app.features.audits.job_input import Settings, View
from evenhand.app.features.audits.page import indices_table
from evenhand.app.features.audits.result import Breakdown
from evenhand.app.features.audits.samples import LOANS

__all__ = ["LOANS", "Breakdown", "Settings", "View", "indices_table", "make_breakdown", "undefined_figures"]
