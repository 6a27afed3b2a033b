# SHIM
from evenhand.models.bands import *  # noqa: F403
