"""Reading a stored map."""

from evenhand.app.web.caller import Caller
from evenhand.models.maps.repair_map import RepairMap


def load_map(caller: Caller, map_id: str) -> RepairMap:
    return caller.load_model("repair-maps", map_id, RepairMap.from_bundle)
