"""A context map's κ, which follows how much of the repaired features its context leaves unexplained."""

from dataclasses import replace

import numpy as np

from evenhand.app.features.censuses import sample_from_bundle, sensitivity
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.maps.repair_map import People


def with_measured_kappa(inputs: Bundle) -> tuple[People, Bundle, list[Notice]]:
    """A job's people and inputs. The sampled rows' values are their points."""
    people, sample = People.from_bundle(inputs), sample_from_bundle(inputs)
    if people.context is None or sample is None:
        return people, inputs, []
    coordinates = people.space.points[sample.values.astype(np.int64)]
    assumed = max(
        (sensitivity(replace(sample, values=own), None, inputs.meta["kappa"]) for own in coordinates.T),
        key=lambda found: found.unexplained or 0,
    )
    report = inputs.meta["context_report"] | {"kappa": assumed.kappa, "unexplained": assumed.unexplained}
    return (
        replace(people, context=replace(people.context, kappa=assumed.kappa)),
        Bundle(inputs.meta | {"context_report": report}, inputs.arrays),
        assumed.warnings,
    )
