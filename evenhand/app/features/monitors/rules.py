"""What a monitor takes from the rule that it is made from."""

from evenhand.app.errors import InvalidInput, NotFound
from evenhand.app.features.monitors.request import LEAST_RATIO, MAX_GROUPS, MonitorRequest
from evenhand.app.storage.blobs import read_blob
from evenhand.app.web.caller import Caller

_INHERITED = ("min_impact_ratio", "favourable", "min_share")


def from_rule(caller: Caller, settings: MonitorRequest) -> tuple[MonitorRequest, bytes | None]:
    """The settings with the rule's filled in, and the monitor's own copy of the rule."""
    assert settings.rule_id is not None
    try:
        asked = caller.read_resource("decision-rules", settings.rule_id)["request"]
    except NotFound as error:
        raise NotFound(error.message, field="rule_id") from None
    with caller.services.database.read() as connection:
        rule = read_blob(connection, settings.rule_id, "model")
    names = list(_INHERITED)
    if settings.group_by is None and settings.census_id is None:
        # Raw applicants seldom come with their groups, so the census is preferred.
        names += ["census_id"] if asked.get("census_id") else ["group_by", "unknown"]
    if all(getattr(settings, name) in (None, asked.get(name)) for name in ("group_by", "census_id")):
        names += ["reference", "groups"]
    inherited = {name: asked[name] for name in names if asked.get(name) is not None}
    given = settings.model_dump(exclude_unset=True, exclude_none=True)
    if not {"group_by", "census_id"} & {*inherited, *given}:
        raise InvalidInput("This rule does not say how its groups are known. Give group_by or census_id.")
    if len(inherited.get("groups", ())) > MAX_GROUPS:
        del inherited["groups"]
    if "min_impact_ratio" in inherited:
        inherited["min_impact_ratio"] = max(inherited["min_impact_ratio"], LEAST_RATIO)
    return MonitorRequest.model_validate(inherited | given), rule
