"""The six groups of the US Census Bureau's surname file, as its other tables and BISG tools head them."""

import re
from collections.abc import Mapping

_SHORT = {
    "white": r"whi(te)?",
    "black": r"bla(ck)?|(blackor)?africanamerican",
    "api": r"api|aapi|asi|asian|nhpi|(asian|nativehawaiian)[a-z]*pacificislander",
    "aian": r"aian|native|americanindian((or|and)?alaskan?native)?",
    "2prace": r"2prace|multiple|multi(racial)?|(populationof)?twoormore(races)?",
    "hispanic": r"his(p|panic)?(orlatino)?(origin)?|latino",
}
_PREFIX = r"^(pct|percent|prob|pred|count|p|nh)?(no[nt]hispanic(orlatino)?)?(?=[a-z2]{3})"
RACES = list(_SHORT)
OTHER = "some other race"
"""The surname file shares these people out among the six, so other tables' count of them is left out."""


def race_of(heading: str) -> str | None:
    """A heading such as "pctwhite", or "Total:!!Not Hispanic or Latino:!!White alone". Hispanic people are
    one group, so a race's count is used only where it leaves them out."""
    *path, last = (re.sub(r"[\W_]", "", part) for part in re.split(r"!!| - |; ", heading.casefold()))
    if any(re.search(r"margin|annotation|percent|^hispanicorlatino$", part) for part in path):
        return None
    last = re.sub(r"alone$", "", last if path else re.sub(_PREFIX, "", last))
    race = next((race for race, words in _SHORT.items() if re.fullmatch(words, last)), None)
    race = OTHER if last == "someotherrace" else race
    is_apart = not path or "nothispanicorlatino" in path or race == "hispanic"
    # Under "two or more races" come the combinations, which it already counts.
    return race if is_apart and not any("twoormore" in part for part in path) else None


def race_columns(headings: Mapping[str, str]) -> dict[str, list[str]] | None:
    """From each column's heading, the columns of each of the six groups, if it has them all."""
    found: dict[str | None, list[str]] = {}
    for column, heading in headings.items():
        found.setdefault(race_of(heading), []).append(column)
    is_plain = all(1 <= len(found.get(race, [])) <= 1 + (race == "api") for race in RACES)
    return {race: found[race] for race in [*RACES, OTHER] if race in found} if is_plain else None
