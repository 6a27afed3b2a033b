"""What was asked, in words: every setting that is not its default."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from evenhand.app.pages.blocks import exact, number, words
from evenhand.app.pages.requests.schema import Shape

LABELS = ("name", "case")
"""The fields that file a result, and change nothing in it."""
_SHARED = {
    "prediction": "Decision",
    "label": "True outcome",
    "positive": "The value that means yes",
    "favourable": "The welcome decision",
    "unknown": "Labels that mean unknown",
    "blank_prediction": "A blank decision is",
    "blank_label": "A blank outcome is",
    "weight_kind": "Kind of weight",
    "min_share": "Least share to compare",
    "min_impact_ratio": "Least impact ratio",
    "kappa": "Allowance for what no table shows (κ)",
    "gamma": "How far those who gave no group may differ",
    "marginals": "Published figures",
    "support": "Values",
    "population": "Rows with groups",
}
"""A reader's words for the fields that several kinds have. A view's own `labels` come first."""
_MOST_ITEMS, _LONGEST_VALUE, _LONGEST_SUMMARY = 6, 160, 200


@dataclass(frozen=True)
class Wording:
    labels: Mapping[str, str]
    names: Mapping[str, str | None]
    """What the datasets and results that the request refers to are called, by id."""

    def label(self, field: str) -> str:
        return self.labels.get(field) or _SHARED.get(field) or words(field.removesuffix("_id"))

    def asked(self, request: Mapping[str, Any], shape: Shape) -> dict[str, str]:
        return {
            self.label(field): _cut(text, _LONGEST_VALUE)
            for field, text in self._given(request, shape.fields()).items()
            if field not in LABELS
        }

    def summary(self, request: Mapping[str, Any], shape: Shape) -> str:
        """On one line. Results that were asked different things get different lines."""
        given = {k: text for k, text in self._given(request, shape.fields()).items() if k not in LABELS}
        line = self._phrase(given, ("data",), "{} · {}", " · ")
        return _cut(line if "data" in given else line[:1].upper() + line[1:], _LONGEST_SUMMARY)

    def _given(self, value: Mapping[str, Any], fields: Mapping[str, Shape]) -> dict[str, str]:
        return {
            field: self.names.get(inner) or inner[:6]
            if field.endswith("_id")
            else self._text(inner, fields[field])
            for field, inner in value.items()
            if field in fields and not fields[field].is_default(inner)
        }

    def _phrase(self, given: dict[str, str], heads: tuple[str, ...], form: str, separator: str) -> str:
        head = next((field for field in heads if field in given), "")
        subject = given.get(head)
        rest = separator.join(
            f"{label[:1].lower()}{label[1:]}: {text}"
            for field, text in given.items()
            if field != head
            for label in [self.label(field)]
        )
        return form.format(subject, rest) if subject and rest else subject or rest

    def _text(self, value: Any, shape: Shape) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, list):
            return _listed([self._text(item, shape.item()) for item in value[:_MOST_ITEMS]], len(value))
        if not isinstance(value, dict):
            return exact(value)
        if shape.is_table():
            if id := value.get("dataset_id"):
                return self.names.get(id) or f"Dataset {id[:6]}"
            return f"{value.get('row_count', 0):,} rows sent"
        if fields := shape.fields(value):
            return self._phrase(self._given(value, fields), ("name", "data", "features"), "{} ({})", "; ")
        entries = [
            name if isinstance(inner, list | dict) else f"{name}: {number(inner)}"
            for name, inner in list(value.items())[:_MOST_ITEMS]
        ]
        return _listed(entries, len(value))


def _listed(texts: list[str], total: int) -> str:
    return ", ".join(texts) + (f" and {total - len(texts):,} more" if total > len(texts) else "")


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[:longest]}…"
