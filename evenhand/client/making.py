"""A typed method for each of the main kinds, so that an editor can complete and explain their fields."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from evenhand.client.answers import Resource

Fields = Mapping[str, Any]
Threshold = float | str | Fields


class Making(ABC):
    """Each method is `make` for one kind. A field that is None takes the server's default, and the kind's
    rarer fields, `name`, `case` and `wait` go through as further keywords."""

    @abstractmethod
    def make(self, kind: str, /, *, wait: bool = True, **fields: Any) -> Resource: ...

    def audit(
        self,
        data: Any,
        *,
        group_by: Sequence[str],
        prediction: str | None = None,
        score: str | None = None,
        threshold: Threshold | None = None,
        label: str | None = None,
        favourable: Literal["positive", "negative"] | None = None,
        reference: str | None = None,
        within: Sequence[str] | None = None,
        weight: str | None = None,
        **fields: Any,
    ) -> Resource:
        """Compare groups' selection rates, and with `label`, the true outcome, their error rates.

        The decision is the yes/no column `prediction`, or a `score` at or above `threshold`. `within` names
        columns to compare inside, such as the job. `result["groups"]` has each group's figures.
        """
        return self._make("audits", locals())

    def outcome_audit(
        self,
        data: Any,
        *,
        group_by: Sequence[str],
        outcome: str,
        controls: Sequence[str] | None = None,
        reference: str | None = None,
        weight: str | None = None,
        **fields: Any,
    ) -> Resource:
        """Compare groups on a quantity such as pay: the raw gap, and the gap given `controls`."""
        return self._make("outcome-audits", locals())

    def census(self, tables: Sequence[Fields], *, shares: Fields | None = None, **fields: Any) -> Resource:
        """Store tables of how groups are spread over some features, for work on rows that state no group.

        Each table is `{"features": ..., "marginals": ...}`, or has a survey's rows as `population`.
        """
        return self._make("censuses", locals())

    def blind_audit(
        self,
        data: Any,
        *,
        census_id: Resource | str | None = None,
        prediction: str | None = None,
        score: str | None = None,
        threshold: Threshold | None = None,
        label: str | None = None,
        favourable: Literal["positive", "negative"] | None = None,
        min_impact_ratio: float | None = None,
        **fields: Any,
    ) -> Resource:
        """Estimate groups' selection rates from a census, for rows with no group column."""
        return self._make("blind-audits", locals())

    def decision_rule(
        self,
        data: Any,
        *,
        score: str,
        census_id: Resource | str | None = None,
        threshold: Threshold | None = None,
        selection_rate: float | None = None,
        min_impact_ratio: float | None = None,
        label: str | None = None,
        key: str | None = None,
        **fields: Any,
    ) -> Resource:
        """Find a rule that selects by `score`, aims at `min_impact_ratio`, and reads no group to decide.

        `threshold` or `selection_rate` fixes the share selected. Use the rule with `apply`.
        """
        return self._make("decision-rules", locals())

    def repair_map(
        self,
        features: Sequence[str | Fields] | str,
        *,
        marginals: Fields | None = None,
        population: Fields | None = None,
        census_id: Resource | str | None = None,
        source: Fields | None = None,
        target: Literal["source", "barycentre"] | Fields | None = None,
        parity: Literal["none"] | Fields | None = None,
        **fields: Any,
    ) -> Resource:
        """Make a map that changes `features` until the groups' distributions are alike, reading no group.

        Those distributions come from `marginals` (a published table), from `population`
        (`{"data": frame, "group_by": [...]}`) or from a census. Use the map with `apply`.
        """
        return self._make("repair-maps", locals() | {"features": feature_list(features)})

    def postprocessor(
        self,
        data: Any,
        *,
        features: Sequence[str],
        label: str,
        group_by: Sequence[str],
        objective: Literal["subgroup", "instant"] | None = None,
        coefficients: Literal["per_group", "shared"] | None = None,
        threshold: Threshold | None = None,
        **fields: Any,
    ) -> Resource:
        """Fit a linear score of `label` that serves the worst-served group best. Use it with `apply`.

        With `coefficients="shared"` it reads no group when it scores.
        """
        return self._make("postprocessors", locals())

    def forecast(
        self,
        data: Any,
        *,
        time: str,
        value: str,
        trajectory: str | None = None,
        group_by: Sequence[str] | None = None,
        horizon: int | None = None,
        objective: Literal["subgroup", "regret", "instant", "pooled"] | None = None,
        scope: Literal["population", "individual"] | None = None,
        **fields: Any,
    ) -> Resource:
        """Forecast `value` for `horizon` periods, fairly between groups. `trajectory` tells series apart."""
        return self._make("forecasts", locals())

    def monitor(
        self,
        *,
        group_by: Sequence[str] | None = None,
        census_id: Resource | str | None = None,
        prediction: str | None = None,
        score: str | None = None,
        threshold: float | None = None,
        min_impact_ratio: float | None = None,
        **fields: Any,
    ) -> Resource:
        """Start watching decisions for an impact ratio under `min_impact_ratio`. Feed it with `observe`."""
        return self._make("monitors", locals())

    def _make(self, kind: str, arguments: Mapping[str, Any]) -> Resource:
        named = {name: value for name, value in arguments.items() if name not in ("self", "fields")}
        given = {name: value for name, value in named.items() if value is not None}
        return self.make(kind, **given, **arguments["fields"])


def feature_list(features: Sequence[str | Fields] | str | Fields) -> list[Fields]:
    """A map's `features` as the API takes them, from one or several, each a name or its fields."""
    listed = [features] if isinstance(features, str | Mapping) else features
    return [{"name": feature} if isinstance(feature, str) else feature for feature in listed]
