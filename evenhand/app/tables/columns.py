# SHIM: import from evenhand.models.tables.columns
from evenhand.models.tables.columns import *  # noqa: F403
