"""Choosing each column's type once the whole table has been seen, and saying what was guessed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from evenhand.app.tables.names import quoted
from evenhand.app.tables.reading.options import DateOrder, DecimalMark, Findings, ReadOptions
from evenhand.app.tables.reading.typing.numbers import NOT_FINITE
from evenhand.app.tables.reading.typing.profile import READINGS, Profile, trimmed

_MARKS: tuple[DecimalMark, ...] = ("point", "comma")
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")


@dataclass(frozen=True)
class Plan:
    """How one column of text becomes values."""

    markers: Sequence[str]
    reading: str | None = None
    """None for text."""
    is_date: bool = False

    def apply(self, text: pl.Series) -> pl.Series:
        text = trimmed(text)
        if self.markers:
            text = text.set(text.is_in(self.markers), None)
        if self.reading is None:
            return text
        if self.reading in ("integer", "number"):
            return READINGS[self.reading](text)
        distinct = text.unique()
        values = READINGS[self.reading](distinct)
        values = values.dt.date() if self.is_date else values
        return text.replace_strict(distinct, values, return_dtype=values.dtype).cast(values.dtype)


def plan_columns(
    profiles: Mapping[str, Profile], options: ReadOptions, findings: Findings
) -> dict[str, Plan]:
    decimal = options.decimal or _decimal_mark(profiles, findings)
    order = options.date_order or _date_order(profiles, findings)
    plans = {name: _plan(profile, decimal, order) for name, profile in profiles.items()}
    _report(profiles, plans, findings)
    return plans


def _plan(profile: Profile, decimal: DecimalMark, order: DateOrder) -> Plan:
    # A column that fits only the other mark or order is read that way: it is not ambiguous.
    other = "comma" if decimal == "point" else "point"
    by_mark = {
        "point": ["number", "point integer", "point number"],
        "comma": ["comma integer", "comma number"],
    }
    preferred = ["integer", *by_mark[decimal], *by_mark[other], "boolean", order, *_ORDERS]
    reading = next((name for name in preferred if name in profile.readings), None)
    if reading is None or not profile.has_values:
        return Plan(sorted(profile.text_markers()))
    return Plan(sorted(profile.markers), reading, reading in _ORDERS and not profile.has_time)


def _only(profiles: Mapping[str, Profile], this: str, that: str) -> bool:
    return any(this in profile.readings and that not in profile.readings for profile in profiles.values())


def _decimal_mark(profiles: Mapping[str, Profile], findings: Findings) -> DecimalMark:
    has_points = _only(profiles, "point number", "comma number")
    has_commas = _only(profiles, "comma number", "point number")
    if has_points != has_commas:
        return "point" if has_points else "comma"
    separator = findings.inferred.get("separator")
    doubtful = {
        name: profile.number_example
        for name, profile in profiles.items()
        if profile.number_example and {"point number", "comma number"} <= profile.readings
    }
    with_commas = {name: example for name, example in doubtful.items() if "," in example}
    mark: DecimalMark = "comma" if separator == "semicolon" and with_commas else "point"
    # Where commas separate cells, or numbers have their own type, 1.234 is what it seems.
    if doubtful := doubtful if separator in ("semicolon", "tab", "pipe") else with_commas:
        example = next(iter(doubtful.values()))
        value = READINGS[f"{mark} number"](pl.Series([example]))[0]
        findings.warn(
            "ambiguous_number",
            f"In {quoted(list(doubtful))}, {example!r} could have a decimal or a thousands mark, and was "
            "read as "
            f"{value:.15g}. To settle it, upload the file with `decimal=point` or `decimal=comma`.",
        )
    return mark


def _date_order(profiles: Mapping[str, Profile], findings: Findings) -> DateOrder:
    is_day, is_month = _only(profiles, *_ORDERS), _only(profiles, *_ORDERS[::-1])
    if is_day != is_month:
        return "day-first" if is_day else "month-first"
    doubtful = {
        name: profile
        for name, profile in profiles.items()
        if profile.date_example and profile.readings.issuperset(_ORDERS)
    }
    if not doubtful:
        return "day-first"
    first = next(iter(doubtful.values()))
    # The firsts of several months are far commoner than the first twelve days of January.
    order: DateOrder = "month-first" if first.is_monthly["month-first"] else "day-first"
    read = READINGS[order](pl.Series([first.date_example]))[0]
    findings.warn(
        "ambiguous_date",
        f"In {quoted(list(doubtful))}, {first.date_example!r} could have its day or its month first, and "
        "was read "
        f"as {read:%d %B %Y}. To settle it, upload the file with `date_order=day-first` or "
        "`date_order=month-first`.",
    )
    return order


def _report(profiles: Mapping[str, Profile], plans: Mapping[str, Plan], findings: Findings) -> None:
    described: dict[str, dict[str, object]] = {}
    for name, plan in plans.items():
        profile, reading = profiles[name], plan.reading or ""
        facts: dict[str, object] = {
            "missing_markers": [marker for marker in plan.markers if marker],
            "decimal": next((mark for mark in _MARKS if reading.startswith(mark)), None),
            "symbol": "".join(profile.symbols) if reading else None,
            "date_order": reading if reading in _ORDERS and _depends_on_order(profile) else None,
            "time_zone": "UTC" if reading and profile.has_zone else None,
        }
        if facts := {key: fact for key, fact in facts.items() if fact}:
            described[name] = facts
    if described:
        findings.inferred["columns"] = described

    if symbols := [name for name, facts in described.items() if "symbol" in facts]:
        message = f"The currency or per cent sign was dropped in {quoted(symbols)}: 12% is read as 12."
        findings.warn("symbols_dropped", message)
    if lost := [name for name, plan in plans.items() if {*map(str.lower, plan.markers)} & {*NOT_FINITE}]:
        findings.warn(
            "not_finite", f"Infinities and spreadsheet errors in {quoted(lost)} are read as missing."
        )
    for name in [name for name, profile in profiles.items() if profile.stray][:10]:
        message = (
            f"The column {name!r} is mostly numbers, but is read as text for {profiles[name].stray!r:.80}."
        )
        findings.warn("mixed_column", message)


def _depends_on_order(profile: Profile) -> bool:
    return profile.date_example is not None or not profile.readings.issuperset(_ORDERS)
