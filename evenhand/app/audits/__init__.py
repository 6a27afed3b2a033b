"""Audits of decisions and scores by group, and the comparison of two audits."""
