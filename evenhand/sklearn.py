"""Group-blind repair as a step of a scikit-learn pipeline. Needs the `sklearn` extra."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from evenhand.client import Client
from evenhand.client.frames import is_frame, is_pandas
from evenhand.client.local import Model
from evenhand.client.making import feature_list

__all__ = ["BlindRepair"]

_NOT_THE_MAPS = ("url", "api_key", "random_state", "key", "mode", "features")
_MAY_HOLD_ROWS = ("marginals", "population", "source", "target")


class _Secret(str):
    def __repr__(self) -> str:
        return "'***'"


class _Settings(dict[str, Any]):
    """A map's field with a table under `data`, which its repr leaves out."""

    def __repr__(self) -> str:
        shown = (f"{name!r}: {'...' if name == 'data' else repr(value)}" for name, value in self.items())
        return f"{{{', '.join(shown)}}}"


class BlindRepair(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """`fit` makes a map on a server and downloads it. `transform` needs no server, and reads no group.

    `features` to `name` are a map's fields, and `key` and `mode` a projection's. A feature may be a name.
    With `census_id`, the rows given to `fit` are the source. With `url=None`, `fit` starts a private server.

    An array's columns are those of the frame that was given to `fit`. If that was an array too, they are the
    features in order where it has as many, and otherwise `x0`, `x1` and so on.

    Once fitted, `map_` is the map as the server describes it and `model_` the map itself. A pickle or a deep
    copy then holds neither `api_key` nor any table among the parameters: set them again to fit it again.
    """

    def __init__(
        self,
        url: str | None = "http://127.0.0.1:8000",
        *,
        features: Sequence[str | Mapping[str, Any]] | str = (),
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
        X = _checked(X)
        validate_data(self, X, skip_check_array=True)
        given = self.get_params(deep=False).items()
        fields = {name: value for name, value in given if name not in _NOT_THE_MAPS and value is not None}
        if lost := [
            name for name in _MAY_HOLD_ROWS if _has_table(fields.get(name)) and fields[name]["data"] is None
        ]:
            raise ValueError(
                f"{lost[0]} has no data. A fitted BlindRepair is pickled without its tables, so give it "
                f"again with set_params({lost[0]}=...)."
            )
        if self.census_id is not None:
            fields.setdefault("source", {"data": self._frame(X)})
        with Client.private() if self.url is None else Client(self.url, self.api_key) as client:
            made = client.make("repair-maps", features=feature_list(self.features), **fields)
            self.map_, self.model_ = made, client.download_model(made)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        X = _checked(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        seed: Any = self.random_state
        if seed is not None and not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        rows = self._model().apply(self._frame(X), seed=seed, key=self.key, mode=self.mode).rows
        if not is_frame(X):
            return rows.to_numpy(writable=True)
        return rows.set_axis(X.columns, axis=1) if is_pandas(X) else rows

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The key and any table are wrapped, since a pipeline's repr is built from these, not from ours."""
        params: dict[str, Any] = super().get_params(deep)
        if type(params["api_key"]) is str:
            params["api_key"] = _Secret(params["api_key"])
        for name in _MAY_HOLD_ROWS:
            if _has_table(params[name]) and not isinstance(params[name], _Settings):
                params[name] = _Settings(params[name])
        return params

    def __getstate__(self) -> dict[str, Any]:
        """One that is not fitted keeps everything, since a parallel search pickles it in order to fit it."""
        state = dict(super().__getstate__())
        if "map_" in state:
            state["api_key"] = None
            state |= {
                name: {**state[name], "data": None} for name in _MAY_HOLD_ROWS if _has_table(state[name])
            }
        return state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.non_deterministic = self.random_state is None and self.key is None and self.mode == "sample"
        return tags

    def _model(self) -> Model:
        if not hasattr(self, "model_"):
            # Release 0.2.0 pickled the map's id alone.
            with Client(str(self.url), self.api_key) as client:
                self.model_ = client.download_model(self.map_)
        return self.model_

    def _frame(self, X: Any) -> Any:
        fitted_names = getattr(self, "feature_names_in_", None)
        if is_frame(X):
            is_unnamed = is_pandas(X) and not any(isinstance(name, str) for name in X.columns)
            return X.set_axis(fitted_names, axis=1) if is_unnamed and fitted_names is not None else X
        names = [feature["name"] for feature in feature_list(self.features)]
        numbered = [f"x{at}" for at in range(X.shape[1])]
        if fitted_names is not None:
            names = list(fitted_names)
        elif len(names) != len(numbered) or set(names) <= set(numbered):
            names = numbered
        return pl.DataFrame([_series(name, column) for name, column in zip(names, X.T, strict=True)])


def _checked(X: Any) -> Any:
    return X if is_frame(X) else check_array(X, dtype=None, ensure_all_finite=False)


def _has_table(value: object) -> bool:
    return isinstance(value, Mapping) and "data" in value


def _series(name: str, column: Any) -> pl.Series:
    if column.dtype != object:
        return pl.Series(name, column)
    cells = [None if cell != cell else cell for cell in column.tolist()]
    return pl.Series(name, cells, strict=False)
