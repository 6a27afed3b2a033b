"""Cases: one engagement's datasets and results under a name, and their one report."""

from evenhand.app.features.cases.lineage import AUDITS, REMEDIES, audit_before, remedy_behind, rows_of

__all__ = ["AUDITS", "REMEDIES", "audit_before", "remedy_behind", "rows_of"]
