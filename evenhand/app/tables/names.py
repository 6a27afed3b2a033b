# SHIM: import from evenhand.models.tables.names
from evenhand.models.tables.names import *  # noqa: F403
