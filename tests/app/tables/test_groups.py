from datetime import date

import numpy as np
import polars as pl
import pytest

from evenhand.models.tables.labels import encode_labels


@pytest.mark.parametrize(
    "cells",
    [
        ["b", "B ", None, "é", "B ", " ", "a"],
        ["10", "9", "1.10", "1.1", None],
        [2.5, 1.0, None, -3.0, 1.0],
        [True, None, False],
        [date(2024, 2, 1), date(2023, 1, 1), None],
        [None, None],
    ],
)
def test_labels_are_encoded_alike_from_few_entries_and_from_many(cells):
    few, many = (
        encode_labels(pl.Series(cells), np.full(len(cells), 300)),
        encode_labels(pl.Series(cells * 300)),
    )
    assert (few.names, few.merged) == (many.names, many.merged)
    assert few.codes.tolist() * 300 == many.codes.tolist()
