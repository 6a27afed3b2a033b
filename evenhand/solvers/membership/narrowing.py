"""SHIM: moved to `value_of_information`."""

from evenhand.solvers.membership.value_of_information import table_values as narrowings  # SHIM

__all__ = ["narrowings"]
