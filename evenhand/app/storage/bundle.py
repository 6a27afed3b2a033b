# SHIM: import from evenhand.models.bundle
from evenhand.models.bundle import Bundle as Bundle
