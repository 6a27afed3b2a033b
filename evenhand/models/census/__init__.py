"""What a stored rule or map needs to find a row's cell in each table of a census."""

from evenhand.models.census.discretiser import Crossing, Discretiser
from evenhand.models.census.unseen_levels import UnseenLevels, count_unseen, unseen_warnings

FEWEST_PEOPLE = 30
"""An average over fewer would come close to giving out one person's inferred group."""

__all__ = ["FEWEST_PEOPLE", "Crossing", "Discretiser", "UnseenLevels", "count_unseen", "unseen_warnings"]
