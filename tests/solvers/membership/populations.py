"""Simulated people whose groups follow a known model. The benchmark uses them too."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.uncertainty import Uncertainty

LEVELS = 4


@dataclass(frozen=True)
class People:
    levels: np.ndarray
    probabilities: np.ndarray
    group: np.ndarray
    score: np.ndarray

    @property
    def cells(self):
        return (self.levels + (LEVELS + 1) * np.arange(self.levels.shape[1])).astype(np.uint16)

    def rates(self, decisions):
        return np.bincount(self.group, decisions) / np.bincount(self.group)

    def census(self):
        counts = np.zeros((self.levels.shape[1] * (LEVELS + 1), self.probabilities.shape[1]))
        np.add.at(counts, (self.cells, self.group[:, None]), 1)
        tables = np.split(counts, self.levels.shape[1])
        return CensusTables.of(tables, tables[0].sum(axis=0), [len(self.group)] * len(tables))

    def fitted(self, census, marks):
        rows, _ = CellRows.of(self.cells, len(census.mass), marks=marks.astype(np.int64)).distinct()
        return Uncertainty(fit_membership(census, rows)), rows


def draw(
    random, count, *, groups=2, features=3, strength=0.6, interaction=0.0, hidden=0.0, shift=0.0, lean=0.0
):
    """Correlated features, and a score that rises with them, with their product and with a private merit.

    The log-odds of the last group against the first rise by `strength` a level of each feature, by
    `interaction` along the product, and by `hidden` along the merit. Applicants are drawn with a `shift`
    in their features, which keeps that model, or with a `lean` in the log-odds, which breaks it.
    """
    latent = 0.8 * random.normal(size=(count, features)) + 0.6 * random.normal(size=(count, 1)) + shift
    levels = np.digitize(latent, [-0.7, 0, 0.7])
    centred, merit = levels - 1.5, random.normal(size=count)
    product = np.sign(centred[:, 0] * centred[:, 1])
    odds = 0.5 + (strength + lean) * centred[:, :3].sum(axis=1) / 1.5 + interaction * product + hidden * merit
    logits = odds[:, None] * np.linspace(0, 1, groups)
    logits[:, 1:-1] += strength * centred[:, 2:3] * (-1) ** np.arange(groups - 2)
    probabilities = softmax(logits, axis=1)
    group = (random.random((count, 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return People(levels, probabilities, group, 0.5 * centred[:, :2].sum(axis=1) + 0.5 * product + merit)
