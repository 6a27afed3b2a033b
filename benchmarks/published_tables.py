"""How often totals are found or plain rows taken for them, and the memory of a long population."""

import io
import itertools
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import heading, row
from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.request import Population
from tests.shelf import Shelf, Understood, listed

TABLES = 200
WORDS = ["".join(letters) for letters in itertools.product("bdgk", "aeiou", "xz")]


def outcome(generator, digits, name):
    """A table of 3 to 12 categories and 2 or 3 groups, with a total called `name` in any place, or none."""
    size, groups = generator.integers(3, 13), generator.integers(2, 4)
    exact = generator.uniform(10 ** (digits - 1), 10**digits, (size, groups))
    labels = WORDS[:size]
    if name is not None:
        place = generator.choice([0, size, generator.integers(size)])
        exact, labels = (
            np.insert(exact, place, exact.sum(axis=0), axis=0),
            [*labels[:place], name, *labels[place:]],
        )
    figures = dict(zip("abc", exact.round().T.tolist(), strict=False))
    try:
        understood = listed(labels, figures, cumulative=False)
    except InvalidInput:
        return "refused"
    if understood.points == WORDS[:size] and len(understood.groups) == groups:
        return "right"
    return "warned" if not understood.left_out and "possible_total" in understood.codes else "wrong"


def store_people(folder, rows):
    generator, file = np.random.default_rng(0), io.BytesIO()
    people = {
        "group": generator.integers(2, size=rows),
        "pay": generator.lognormal(10, 0.5, rows),
        "hours": generator.integers(20, 45, rows),
    }
    pl.DataFrame(people).write_parquet(file)
    return Shelf(folder).put(file.getvalue()).id


def read_people(folder, dataset_id):
    population = Population(data={"dataset_id": dataset_id}, group_by=["group"])
    tables, start = Shelf(folder).tables(), time.process_time()
    Understood(["pay", "hours"], None, population, tables)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main():
    heading("Total", "Digits", "Right", "Kept, with a warning", "Refused", "Wrong")
    for (kind, name), digits in itertools.product(
        {"None": None, "An unknown word": "Kaikki", "`All`": "All", "`Total`": "Total"}.items(), (1, 2, 4)
    ):
        generator = np.random.default_rng(digits)
        found = [outcome(generator, digits, name) for _ in range(TABLES)]
        row(kind, digits, *(found.count(result) for result in ("right", "warned", "refused", "wrong")))
    heading("Rows", "CPU seconds", "Peak MB")
    for rows in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = apart(read_people, Path(folder), apart(store_people, Path(folder), rows))
        row(f"{rows:,}", f"{seconds:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    main()
