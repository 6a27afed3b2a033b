# SHIM: import from evenhand.models.tables.typing
