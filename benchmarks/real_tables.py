"""Public tables of people, with their groups, on which maps are judged."""

import polars as pl

from tests.harness import SHARED
from tests.repairs import ADULT_COLUMNS, adult_csv


def adult() -> pl.DataFrame:
    text = adult_csv(SHARED).replace(", ", ",").encode()
    return pl.read_csv(text, has_header=False, new_columns=ADULT_COLUMNS.split(",")).drop_nulls()


def compas() -> pl.DataFrame:
    return pl.read_csv(SHARED / "data" / "compas.csv")


def of_races(table: pl.DataFrame, *races: str) -> pl.DataFrame:
    return table.filter(pl.col("race").is_in(races))
