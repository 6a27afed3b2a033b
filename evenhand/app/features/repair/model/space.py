# SHIM: import from evenhand.models.maps.space
from evenhand.models.maps.space import Space as Space
