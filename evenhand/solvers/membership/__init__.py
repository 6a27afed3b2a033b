"""Groups inferred from published tables and rows without a group: audits, bounds and decision rules."""
