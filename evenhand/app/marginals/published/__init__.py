"""Telling a published table's counts from its totals, margins of error and other figures."""
