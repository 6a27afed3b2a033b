# SHIM: import from evenhand.models.tables.inline
from evenhand.models.tables.inline import *  # noqa: F403
