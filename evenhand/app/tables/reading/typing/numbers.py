# SHIM: import from evenhand.models.tables.typing.numbers
from evenhand.models.tables.typing.numbers import *  # noqa: F403
