# SHIM: import from evenhand.models.tables.typing.inference
from evenhand.models.tables.typing.inference import *  # noqa: F403
