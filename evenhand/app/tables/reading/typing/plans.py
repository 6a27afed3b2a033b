# SHIM: import from evenhand.models.tables.typing.plans
from evenhand.models.tables.typing.plans import *  # noqa: F403
