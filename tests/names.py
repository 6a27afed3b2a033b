"""Invented surnames and ZIP codes in the US Census Bureau's layouts, and people who have them."""

from dataclasses import dataclass
from itertools import islice, product

import numpy as np
import polars as pl

GROUPS = ["white", "black", "api", "aian", "2prace", "hispanic"]
NATION = np.array([0.62, 0.13, 0.05, 0.01, 0.02, 0.17])
_HEADINGS = {
    "P9_002N": ("Hispanic or Latino", "hispanic", 1),
    "P9_005N": ("Not Hispanic or Latino:!!Population of one race:!!White alone", "white", 1),
    "P9_006N": (
        "Not Hispanic or Latino:!!Population of one race:!!Black or African American alone",
        "black",
        1,
    ),
    "P9_007N": (
        "Not Hispanic or Latino:!!Population of one race:!!American Indian and Alaska Native alone",
        "aian",
        1,
    ),
    "P9_008N": ("Not Hispanic or Latino:!!Population of one race:!!Asian alone", "api", 0.75),
    "P9_009N": (
        "Not Hispanic or Latino:!!Population of one race:!!Native Hawaiian and Other Pacific Islander alone",
        "api",
        0.25,
    ),
    "P9_010N": ("Not Hispanic or Latino:!!Population of one race:!!Some Other Race alone", "2prace", 0.5),
    "P9_011N": ("Not Hispanic or Latino:!!Population of two or more races:", "2prace", 1),
    "P9_013N": (
        "Not Hispanic or Latino:!!Population of two or more races:!!Population of two races:!!White; Asian",
        "2prace",
        0.5,
    ),
}


@dataclass(frozen=True)
class Listed:
    """Names or ZIP codes, with each one's people by group."""

    labels: np.ndarray
    counts: np.ndarray

    def draw(self, random, group):
        """Each person's entry, given their group."""
        entries = np.zeros(len(group), dtype=int)
        for at, running in enumerate(self.counts.cumsum(axis=0).T):
            entries[group == at] = np.searchsorted(running, random.random((group == at).sum()) * running[-1])
        return entries

    def as_surname_file(self):
        """Percentages of each name, suppressed where they stand for one to four people."""
        people = self.counts.sum(axis=1)
        figures = np.round(100 * self.counts / people[:, None], 2).astype(str)
        figures[(self.counts > 0) & (self.counts < 5)] = "(S)"
        columns = {"name": self.labels, "rank": np.arange(len(people)) + 1, "count": people.astype(int)}
        columns |= {
            "prop100k": people / people.sum() * 1e5,
            "cum_prop100k": people.cumsum() / people.sum() * 1e5,
        }
        return pl.DataFrame(
            columns | {f"pct{name}": own for name, own in zip(GROUPS, figures.T, strict=True)}
        ).write_csv()

    def as_area_file(self):
        """Table P9 as it is downloaded: two headers, totals and parts, and a comma after each line."""
        columns = {
            "GEO_ID": ["Geography", *(f"860Z200US{label}" for label in self.labels)],
            "NAME": ["Geographic Area Name", *(f"ZCTA5 {label}" for label in self.labels)],
            "P9_001N": [
                " !!Total:",
                *(self.counts.sum(axis=1) + self.counts[:, 4] // 2).astype(int).astype(str),
            ],
        }
        for name, (heading, group, part) in _HEADINGS.items():
            own = self.counts[:, GROUPS.index(group)]
            figures = np.ceil(own * part) if part > 0.5 else np.floor(own * part)
            columns[name] = [f" !!Total:!!{heading}", *figures.astype(int).astype(str)]
        return pl.DataFrame(columns).write_csv(quote_style="always", line_terminator=",\n")


def _listed(seed, labels, concentration):
    random = np.random.default_rng(seed)
    people = 200 + 2e5 / np.arange(1, len(labels) + 1) ** 0.7
    make_up = random.dirichlet(concentration * NATION + 0.02, len(labels))
    return Listed(np.array(labels), random.multinomial(people.astype(int), make_up).astype(float))


def surnames(count=5000):
    """The last is "ALL OTHER NAMES". Some are words that mean something else in a table."""
    words = ["TOTAL", "MEAN", "BLANK", "OBRIEN", "MUNOZ", "DELACRUZ", "VAN"]
    made = ("".join(letters) for letters in product("BDGKLMRST", "AEIOU", "DLMNRST", "AEIOU", "KLNRS"))
    listed = _listed(0, [*words, *islice(made, count - len(words))], 1.5)
    others = np.round(listed.counts.sum() / 9 * NATION)
    return Listed(np.append(listed.labels, "ALL OTHER NAMES"), np.vstack([listed.counts, others]))


def zip_codes(count=4500):
    return _listed(1, [f"{601 + 21 * at:05}" for at in range(count)], 3)


def applicants(seed, count, names, areas, mix=NATION, rates=(0.6, 0.36, 0.6, 0.5, 0.5, 0.54)):
    """Decided by what goes with the group and is in no table. `group` is to judge by."""
    random = np.random.default_rng(seed)
    group = random.choice(len(GROUPS), count, p=np.array(mix) / sum(mix))
    surname = names.labels[names.draw(random, group)]
    return pl.DataFrame(
        {
            "surname": np.where(surname == "ALL OTHER NAMES", "Zzyzx", np.char.title(surname)),
            "zip": areas.labels[areas.draw(random, group)].astype(int),
            "approved": random.random(count) < np.array(rates)[group],
            "score": random.normal(size=count),
            "group": np.array(GROUPS)[group],
        }
    )
