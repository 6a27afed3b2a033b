"""Plain BISG (Bayesian Improved Surname Geocoding): each row's groups, by its name and area."""

from collections.abc import Iterator

import numpy as np

from evenhand.app.features.censuses import Evidence
from evenhand.app.tables.table import Table
from evenhand.models.axis import Axis
from evenhand.models.tables.columns import to_labels
from evenhand.solvers.base import Floats


def has_bisg(evidence: Evidence) -> bool:
    return any(_leads(evidence, at) for at in range(len(evidence.full_tables)))


def bisg_probabilities(evidence: Evidence, table: Table) -> Iterator[Floats]:
    """P(group | name) times P(area | group), normalised, in step with `Table.batches`.

    A row goes by whichever tables list it, and is 0 throughout if none does. So is one that they contradict
    each other on.
    """
    order = sorted(range(len(evidence.full_tables)), key=lambda at: not _leads(evidence, at))
    axes, masses = [_axis(evidence, at) for at in order], [evidence.full_tables[at].mass for at in order]
    # The entry -1 is the last, which says nothing.
    likelihoods = [np.vstack([mass / mass.sum(axis=0), np.ones(mass.shape[1])]) for mass in masses]
    columns = [table.resolve(axis.name, table.field) for axis in axes]
    for batch in table.batches(list(dict.fromkeys(columns))):
        joint, is_listed = masses[0].sum(axis=0), np.zeros(batch.height, dtype=bool)
        for axis, column, likelihood in zip(axes, columns, likelihoods, strict=True):
            if axis.directory is not None and axis.is_pooled:
                entries = axis.directory.find(to_labels(batch[column]))
            else:
                located = axis.locate(batch[column], table.field)
                entries = np.where(located.is_missing | located.is_unknown, -1, located.position.lower)
            joint, is_listed = joint * likelihood.take(entries, axis=0), is_listed | (entries >= 0)
        yield joint * (is_listed / np.maximum(joint @ np.ones(joint.shape[1]), 1e-300))[:, None]


def _axis(evidence: Evidence, at: int) -> Axis:
    table = evidence.full_tables[at]
    census = evidence.instruments if table.is_instrument else evidence.features
    assert census is not None
    return census.grid.axes[table.axis]


def _leads(evidence: Evidence, at: int) -> bool:
    """Whether a table is in the surname's place, which also gives the groups' shares."""
    directory = _axis(evidence, at).directory
    return evidence.full_tables[at].is_instrument or (directory is not None and directory.listing == "names")
