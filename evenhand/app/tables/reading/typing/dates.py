# SHIM: import from evenhand.models.tables.typing.dates
from evenhand.models.tables.typing.dates import *  # noqa: F403
