# SHIM
from evenhand.models.axis import Axis, Located, is_whole

__all__ = ["Axis", "Located", "is_whole"]
