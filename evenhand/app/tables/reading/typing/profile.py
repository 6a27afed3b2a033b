# SHIM: import from evenhand.models.tables.typing.profile
from evenhand.models.tables.typing.profile import *  # noqa: F403
