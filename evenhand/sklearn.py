"""Group-blind repair as a step of a scikit-learn pipeline. Needs the `sklearn` extra."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from evenhand.client import Client
from evenhand.client.frames import is_frame

__all__ = ["BlindRepair"]

_NOT_THE_MAPS = ("url", "api_key", "random_state", "key", "mode", "features")


class BlindRepair(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """`fit` stores a map on the server, and `transform` sends rows through it. No group column is read.

    `features` to `name` are a map's fields, and `key` and `mode` a projection's. A feature may be a name.
    With `census_id`, the rows given to `fit` are the source. An array's columns are the features in order, if
    it has as many, and otherwise `x0`, `x1` and so on.

    A pickle holds the map's id, and any `api_key`: to keep that out, set `EVENHAND_API_KEY` instead.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        features: Sequence[str | Mapping[str, Any]] = (),
        marginals: Mapping[str, Any] | None = None,
        population: Mapping[str, Any] | None = None,
        census_id: str | None = None,
        source: Mapping[str, Any] | None = None,
        target: str | Mapping[str, Any] | None = None,
        parity: str | Mapping[str, Any] | None = None,
        epsilon: float | None = None,
        cost: Mapping[str, Any] | None = None,
        method: str | None = None,
        name: str | None = None,
        key: str | None = None,
        mode: Literal["sample", "mean"] = "sample",
        random_state: int | np.random.RandomState | None = None,
        api_key: str | None = None,
    ) -> None:
        self.url = url
        self.features = features
        self.marginals = marginals
        self.population = population
        self.census_id = census_id
        self.source = source
        self.target = target
        self.parity = parity
        self.epsilon = epsilon
        self.cost = cost
        self.method = method
        self.name = name
        self.key = key
        self.mode = mode
        self.random_state = random_state
        self.api_key = api_key

    def fit(self, X: Any, y: Any = None) -> Self:
        if self.mode not in ("sample", "mean"):
            raise ValueError(f'mode must be "sample" or "mean", which keep the rows, not {self.mode!r}.')
        validate_data(self, X, skip_check_array=True)
        given = self.get_params(deep=False).items()
        fields = {name: value for name, value in given if name not in _NOT_THE_MAPS and value is not None}
        if self.census_id is not None:
            fields.setdefault("source", {"data": self._frame(X)})
        with Client(self.url, self.api_key) as client:
            self.map_ = client.make("repair-maps", features=self._features(), **fields)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        validate_data(self, X, skip_check_array=True, reset=False)
        seed: Any = self.random_state
        if seed is not None and not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        with Client(self.url, self.api_key) as client:
            rows = client.apply(self.map_, self._frame(X), seed=seed, key=self.key, mode=self.mode).rows
        return rows if is_frame(X) else rows.to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = self.random_state is None and self.key is None and self.mode == "sample"
        return tags

    def _features(self) -> list[Mapping[str, Any]]:
        return [{"name": feature} if isinstance(feature, str) else feature for feature in self.features]

    def _frame(self, X: Any) -> Any:
        if is_frame(X):
            return X
        array, names = np.asarray(X), [feature["name"] for feature in self._features()]
        if array.ndim != 2:
            raise ValueError(f"Give a frame or a dense array with two axes, not one with {array.ndim}.")
        numbered = [f"x{at}" for at in range(array.shape[1])]
        if len(names) != len(numbered) or set(names) <= set(numbered):
            names = numbered
        columns = (column.tolist() if array.dtype == object else column for column in array.T)
        return pl.DataFrame(dict(zip(names, columns, strict=True)), strict=False)
