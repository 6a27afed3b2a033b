"""The names that forecasts import."""

from evenhand.app.tables.times.calendar import Times
from evenhand.app.tables.times.reading import read_times

__all__ = ["Times", "read_times"]
