"""What a map's page and a frontier's both say."""

from collections.abc import Iterable

from evenhand.app.features.repair.result import ContextReport
from evenhand.app.pages.site import Resource

_ORDER_MOSTLY_KEPT = 0.8

METHOD = (
    "A map is the cheapest way, in entropic optimal transport, to move people between values so that the "
    "groups' distributions end within a stated distance of each other. It never reads anyone's group, unless "
    "it is the group-aware baseline: people with the same values, and the same context if it has any, have "
    "the same chances. Distances are total variation (TV): the share of one group that would have to move to "
    "match the other. The guarantee is recomputed from the stored map. It holds for the marginals given, or "
    "with context for the estimated membership, and on any bins used. It says nothing about other columns, "
    "and samples meet it only up to chance."
)
LABELS = {
    "max_tv": "Largest gap",
    "per_bin": "Largest gap at one point",
    "max_shift": "Furthest move",
    "epsilon": "Blur (epsilon)",
}


def cannot_tell(resource: Resource) -> str | None:
    """The finding, where the census cannot tell the groups apart."""
    if any(warning["code"] == "weak_features" for warning in resource["warnings"]):
        return "The census says too little about who is in which group for this repair to be relied on."
    return None


def context_sentence(context: ContextReport, allowance: float) -> str:
    columns = ", ".join(f"“{name}”" for name in context.features)
    return (
        f"Membership is estimated from {columns}, and {context.match.information:.0%} of it is explained. "
        "That estimate steers the repair, so people with one value may be moved differently, and the repair "
        f"leans on whatever goes with a group. The true groups may end up to {allowance:.1%} further apart "
        "than the estimated ones."
    )


def floor_sentence(floor: float) -> str:
    return (
        f"Samples of this size would be {floor:.1%} apart by chance alone, were the groups exactly alike. "
        "A bound far under that buys little that can be seen, and finer bins raise it."
    )


def alternatives(orders: Iterable[float | None], has_context: bool) -> list[str]:
    """What would do better, where any of these rank correlations is poor."""
    if all(order is None or order >= _ORDER_MOSTLY_KEPT for order in orders):
        return []
    rule = (
        "If what matters is who is selected, a decision rule would do better: it leaves every value as it "
        "is, and changes only the decisions that it must."
    )
    context = (
        "If the values themselves are passed on, and other columns go with the groups, a repair with context "
        "keeps more order. So does a looser gap."
    )
    return [rule if has_context else f"{rule} {context}"]
