"""Moved to `predictive`."""  # SHIM

from evenhand.solvers.transport.new_people.predictive import FEWEST_ROWS, MODES, Mode
from evenhand.solvers.transport.new_people.predictive import PredictiveIntervals as Outlook

__all__ = ["FEWEST_ROWS", "MODES", "Mode", "Outlook"]
