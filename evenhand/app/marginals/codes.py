"""Telling codes, such as ZIP codes, from amounts. A code has no neighbours, so it is never binned."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.schema import Notice
from evenhand.models.directory import Listing, is_remainder, keys_of
from evenhand.solvers.base import Floats, Ints, totals_by

_CODE_WORDS = re.compile(
    r"(zip|post|postal|area|occ)?codes?|zips?|zctas?|zcta(ce)?|postal|plz|cep|pincode|fips|geoid|id|tracts?"
    r"|tractce|blockgroup|county|countyfp|statefp|state|puma|cbsa|msa|district|region|province|ward"
    r"|municipality|commune|precinct|branch|occ|occp|occupation|soc|isco|industry|naics|sic|nace"
)
_FILLER_WORDS = frozenset(("no", "nr", "num", "number", "plus"))
_AMOUNT_WORDS = re.compile(
    r"ages?|years?|months?|weeks?|days?|hours?|income|pay|wages?|salary|earnings|gain|loss|price|amount|debt"
    r"|balance|rent|cost|value|score|points|count|size|population|distance|miles|km|weight|height|tenure"
)
_LINKING_WORDS = frozenset(("in", "at", "per", "of", "to", "from", "with", "by", "since"))
_PERSONAL = re.compile(r"(sur|fore|last|family|first|given|middle)names?|^(names?|[lf]name)$")
_FEWEST_ALIKE, _ALWAYS_DISCRETE, _LEAST_ROUGHNESS = 10, 20, 0.25
_MANY_NAMES = 1000


def is_named_as_code(name: str) -> bool:
    """By its last word: "home ZIP" is a code, but not "ZIP income" or "years in occupation"."""
    words = [word for word in _words(name) if word not in _FILLER_WORDS]
    if not words or (_LINKING_WORDS.intersection(words) and _is_named_as_amount(name)):
        return False
    return any(_CODE_WORDS.fullmatch("".join(words[-count:])) for count in (1, 2)) or (
        len(words) > 1 and words[0] in ("code", "codigo", "zip") and words[1] in ("postal", "code")
    )


def are_whole_codes(name: str, column: pl.Series) -> bool:
    """Whether a column that is named as a code holds what a code can be."""
    if not is_named_as_code(name):
        return False
    return column.dtype == pl.String or (column.dtype.is_numeric() and _could_be_codes(_distinct(column)))


def listing_of(names: Sequence[str], labels: Sequence[str] | pl.Series) -> Listing | None:
    """Whether a feature's labels are codes or people's names. `names` are what the feature is called."""
    text = pl.Series(labels, dtype=pl.String)
    sample = text.gather_every(1 + len(text) // _MANY_NAMES)
    if _share(keys_of(sample, "codes").str.contains(r"^\d+$")) >= 0.8:
        return "codes"
    if any(_PERSONAL.search("".join(_words(name))) for name in names):
        return "names"
    if any(map(is_named_as_code, names)):
        return "codes"
    if len(text) <= _MANY_NAMES:
        return "names" if is_remainder(text.filter(text.str.contains("(?i)names"))).any() else None
    return "names" if _share(sample.str.contains(r"^[\p{L}'’-]+$")) >= 0.9 else "codes"


def settle_kind(
    feature: FeatureSpec,
    column: pl.Series,
    group: Ints,
    people: Floats,
    alias: str = "",
    *,
    is_repaired: bool,
) -> tuple[FeatureSpec, list[Notice]]:
    """The feature, as categorical if its numbers are codes, and what was assumed.

    Its name decides, or its `alias`. Failing that, numbers are codes if neighbouring values hold quite
    different groups. To repair an amount as a code would ruin it, so there they must also look like codes.
    """
    if feature.kind is not None or feature.bins is not None or not column.dtype.is_numeric():
        return feature, []
    values, names = _distinct(column), (feature.name, alias)
    is_named = any(map(is_named_as_code, names))
    if not _could_be_codes(values) or (not is_named and any(map(_is_named_as_amount, names))):
        return feature, []
    look_alike = _look_like_codes(values)
    is_rough = (look_alike or len(values) > _ALWAYS_DISCRETE) and _is_rough(column, group, people)
    if is_named or (is_rough and (look_alike or not is_repaired)):
        reason = "by its name" if is_named else "since neighbouring numbers hold quite different groups"
        message = (
            f"{feature.name!r} is read as codes, {reason}: its numbers have no order, and one that is not "
            'listed is unknown. If they are amounts, give it "kind": "numeric".'
        )
        return feature.model_copy(update={"kind": "categorical"}), [Notice("read_as_codes", message)]
    message = (
        f"Is {feature.name!r} an amount or a code? It is read as an amount, so near numbers count as alike, "
        'which is wrong for codes such as ZIP codes. Give it "kind": "categorical" or "numeric".'
    )
    return feature, [Notice("may_be_codes", message)] if look_alike or is_rough else []


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _is_named_as_amount(name: str) -> bool:
    return any(map(_AMOUNT_WORDS.fullmatch, _words(name)))


def _share(flags: pl.Series) -> float:
    return float(flags.sum()) / max(len(flags), 1)


def _distinct(column: pl.Series) -> Floats:
    return column.drop_nulls().unique().sort().cast(pl.Float64).to_numpy()


def _could_be_codes(values: Floats) -> bool:
    return bool(((values == np.round(values)) & (values >= 0)).all())


def _look_like_codes(values: Floats) -> bool:
    """Of four digits or more and of one length, but for a lost zero, and neither round numbers nor years."""
    if len(values) < _FEWEST_ALIKE or values[0] < 1000 or (values[0] >= 1800 and values[-1] <= 2200):
        return False
    return len(f"{values[-1]:.0f}") - len(f"{values[0]:.0f}") <= 1 and (values % 10 == 0).mean() < 0.9


def _is_rough(column: pl.Series, group: Ints, people: Floats) -> bool:
    """Von Neumann's ratio of the groups' shares along the values, net of what sampling gives."""
    level, groups = column.rank("dense").to_numpy().astype(np.int64) - 1, int(group.max()) + 1
    counts = totals_by(level * groups + group, people, (level.max() + 1) * groups).reshape(-1, groups)
    counts = counts[counts.sum(axis=1) > 0]
    sizes, shares = counts.sum(axis=1), counts.sum(axis=0) / counts.sum()
    scaled = (counts / sizes[:, None] - shares) / np.sqrt(shares)
    by_chance = (len(counts) - 1) * (groups - 1)
    neighbours = (np.diff(scaled, axis=0) ** 2).sum(axis=1) @ (
        1 / (1 / sizes[:-1] + 1 / sizes[1:])
    ) - by_chance
    whole = (scaled**2).sum(axis=1) @ sizes - by_chance
    return bool(neighbours > max(6 * np.sqrt(3 * by_chance), _LEAST_ROUGHNESS * whole))
