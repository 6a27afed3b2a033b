"""A decision rule, and deciding rows by it."""
