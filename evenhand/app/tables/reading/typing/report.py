# SHIM: import from evenhand.models.tables.typing.report
from evenhand.models.tables.typing.report import *  # noqa: F403
