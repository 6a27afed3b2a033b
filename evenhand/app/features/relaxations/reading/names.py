"""The variables of a request, and the allowance that all its polynomials share."""

from collections.abc import Mapping
from difflib import get_close_matches

from evenhand.app.errors import TooLarge
from evenhand.app.features.relaxations.request import MAX_TERMS, VariableKind
from evenhand.solvers.moments import Alphabet, Polynomial

MAX_FACTORS = 400_000
MAX_EXPANSION_STEPS = 500_000


class Names:
    def __init__(self, kinds: Mapping[str, VariableKind]) -> None:
        self.alphabet = Alphabet()
        self.letters = {
            name: self.alphabet.variable(
                commuting=kind in ("real", "complex"), hermitian=kind in ("real", "hermitian")
            ).word[0]
            for name, kind in kinds.items()
        }
        self._terms = self._factors = self._steps = 0

    def how_to_declare(self, name: str) -> str:
        near = get_close_matches(name[:40], list(self.letters)[:500], 1)
        hint = f"Did you mean {quote(near[0])}? " if near else ""
        return f'{hint}Declare it in `variables`, or if it is a product, put spaces in it: "x y".'

    def spend(self, steps: int, field: str) -> None:
        """A step is about one product of two short terms."""
        self._steps += steps
        if self._steps > MAX_EXPANSION_STEPS:
            raise TooLarge(
                f"Expanding the expressions takes more than the limit of {MAX_EXPANSION_STEPS:,} steps. "
                "Make a long sum that is raised to a power a variable of its own, tied by an equality.",
                field=field,
            )

    def count(self, terms: int, factors: int, field: str) -> None:
        self._terms += terms
        self._factors += factors
        if self._terms > MAX_TERMS or self._factors > MAX_FACTORS:
            raise TooLarge(
                f"The polynomials are past the limit of {MAX_TERMS:,} terms, or of {MAX_FACTORS:,} for the "
                "sum of their degrees. Make products that recur into variables of their own.",
                field=field,
            )

    def polynomial(self, name: str) -> Polynomial:
        return Polynomial([((self.letters[name],), 1.0)])


def quote(text: str) -> str:
    return f'"{text}"' if len(text) <= 60 else f'"{text[:60]}…"'
