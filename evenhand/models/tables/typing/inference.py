"""Choosing each column's type once the whole table has been seen."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from evenhand.models.tables.typing.dates import evenness, likely_latest_year
from evenhand.models.tables.typing.findings import DateOrder, DecimalMark, Findings, Hints, split_names
from evenhand.models.tables.typing.numbers import MISSING, MISSING_WORDS, SUPPRESSED
from evenhand.models.tables.typing.plans import Plan
from evenhand.models.tables.typing.profile import DATES, READINGS, Profile
from evenhand.models.tables.typing.report import report

_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
_BY_MARK = {"point": ["number", "point integer", "point number"], "comma": ["comma integer", "comma number"]}


def plan_columns(
    profiles: Mapping[str, Profile], options: Hints, findings: Findings, has_nulls: bool = False
) -> dict[str, Plan]:
    """`has_nulls` says that the format has a blank of its own, and so needs no word for one."""
    _keep_codes(profiles, options, findings)
    decimal = options.decimal or _decimal_mark(profiles, findings)
    order = options.date_order or _date_order(profiles, findings)
    # A column that fits only the other mark or order is read that way: it is not ambiguous.
    other = "comma" if decimal == "point" else "point"
    preferred = ["integer", *_BY_MARK[decimal], *_BY_MARK[other], "boolean", order, *_ORDERS]
    readings = {
        name: next((reading for reading in preferred if reading in profile.readings), None)
        for name, profile in profiles.items()
        if profile.has_values
    }
    among_values = {
        marker for name, reading in readings.items() if reading for marker in profiles[name].markers
    }
    given = set(split_names(options.missing))
    plans = {}
    for name, profile in profiles.items():
        reading, markers, latest_year = readings.get(name), profile.markers, None
        if reading is None:
            words = (
                MISSING_WORDS
                if not profile.has_values
                else ()
                if has_nulls
                else _blank_words(profile, among_values)
            )
            markers = markers & {*MISSING, *given, *words}
        elif reading in DATES and profile.short_years:
            latest_year = options.latest_year or likely_latest_year(profile.short_years, date.today().year)
        plans[name] = Plan(sorted(markers), reading, profile.is_padded, profile.has_time, latest_year)
    report(profiles, plans, options, findings, has_nulls)
    return plans


def _blank_words(profile: Profile, among_values: set[str]) -> frozenset[str]:
    """NA is a word where it is written like its neighbours, such as EMEA, unless numbers have it too."""
    if not profile.is_capitals or profile.lengths == {1}:
        return MISSING_WORDS
    words = {word for word in MISSING_WORDS if word.isupper() and word not in among_values}
    return MISSING_WORDS - words - ({"NA"} if profile.lengths == {2} else set())


def _keep_codes(profiles: Mapping[str, Profile], options: Hints, findings: Findings) -> None:
    """Some columns could be read as numbers or dates, but are likelier to be codes."""
    has_points = _only(profiles, "point number", "comma number")
    for name, profile in profiles.items():
        if profile.markers & SUPPRESSED - {*split_names(options.missing)} and not _are_figures(profile):
            profile.readings.clear()
        if not profile.has_values or not profile.readings or "integer" in profile.readings:
            continue
        if profile.exponent_example and not profile.has_point and options.decimal is None:
            kind, option = "numbers", "decimal=point"
        elif profile.readings <= DATES and options.date_order is None and _may_be_sort_codes(profile):
            kind, option = "dates", "date_order"
        elif (
            has_points
            and profile.readings == {"comma number"}
            and findings.inferred.get("separator") == "comma"
            and options.decimal != "comma"
            and profile.sample.str.contains(r"^[0-9,]+$").all()
        ):
            kind, option = "numbers", "decimal=comma"
        else:
            continue
        profile.readings.clear()
        example = profile.exponent_example or next(iter(profile.sample), "")
        advice = f"To read them as {kind}, upload the file with `{option}`."
        findings.remark(
            "kept_as_text",
            [name],
            f"the values could be {kind} or codes, and stay text",
            f"one is {example!r}",
            advice,
        )


def _may_be_sort_codes(profile: Profile) -> bool:
    """Few codes such as 20-11-05 happen to be dates, so many that all are, or an even grid, are no codes."""
    sample = profile.sample
    if len(sample) >= 10 or not sample.str.contains(r"^[0-9]{2}-[0-9]{2}-[0-9]{2}$").all():
        return False
    return all(evenness(READINGS[order](sample)) <= 0.5 for order in profile.readings)


def _are_figures(profile: Profile) -> bool:
    return len(profile.sample) > 12 or bool(profile.sample.str.contains(r"[0-9]{3}|[.,][0-9]").any())


def _only(profiles: Mapping[str, Profile], this: str, that: str) -> bool:
    return any(this in profile.readings and that not in profile.readings for profile in profiles.values())


def _decimal_mark(profiles: Mapping[str, Profile], findings: Findings) -> DecimalMark:
    has_points = _only(profiles, "point number", "comma number")
    has_commas = _only(profiles, "comma number", "point number")
    separator = findings.inferred.get("separator")
    if has_commas and (has_points or separator == "comma"):
        names = [name for name, profile in profiles.items() if profile.readings == {"comma number"}]
        if names:
            advice = "If they are lists or codes, name the column in `text`; if not, give `decimal=comma`."
            findings.remark("ambiguous_number", names, "a comma was taken for the decimal mark", "", advice)
    if has_points != has_commas:
        return "point" if has_points else "comma"
    doubtful = {
        name: profile.number_example
        for name, profile in profiles.items()
        if profile.number_example and {"point number", "comma number"} <= profile.readings
    }
    with_commas = {name: example for name, example in doubtful.items() if "," in example}
    # Where every other value has three places, as 7.911 has, 924 is a count below a thousand.
    is_continental = with_commas or any(
        profiles[name].sample.str.contains(r"^\d{3}$").any() for name in doubtful
    )
    mark: DecimalMark = (
        "comma" if separator == "semicolon" and is_continental and len(profiles) > 1 else "point"
    )
    # Where commas separate cells, or numbers have their own type, 1.234 is what it seems.
    if doubtful := doubtful if separator in ("semicolon", "tab", "pipe") else with_commas:
        example = next(iter(doubtful.values()))
        value = READINGS[f"{mark} number"](pl.Series([example]))[0]
        findings.remark(
            "ambiguous_number",
            list(doubtful),
            f"numbers could have a decimal or a thousands mark, and a {mark} was taken for the decimal one",
            f"{example!r:.80} was read as {value:.15g}",
            "To settle it, upload the file with `decimal=point` or `decimal=comma`.",
        )
    return mark


def _date_order(profiles: Mapping[str, Profile], findings: Findings) -> DateOrder:
    is_day, is_month = _only(profiles, *_ORDERS), _only(profiles, *_ORDERS[::-1])
    if is_day != is_month:
        return "day-first" if is_day else "month-first"
    doubtful = {
        name: profile
        for name, profile in profiles.items()
        if profile.date_example and profile.readings >= DATES
    }
    if not doubtful:
        return "day-first"
    first = next(iter(doubtful.values()))
    by_day, by_month = (READINGS[order](first.sample) for order in _ORDERS)
    # The firsts of several months are far commoner than the first twelve days of January.
    is_month = (by_month.dt.day() == 1).all() or evenness(by_month) > max(evenness(by_day), 0.5)
    order: DateOrder = "month-first" if is_month else "day-first"
    read = READINGS[order](pl.Series([first.date_example]))[0]
    findings.remark(
        "ambiguous_date",
        list(doubtful),
        f"dates could have their day or their month first, and were read {order.replace('-', ' ')}",
        f"{first.date_example!r:.80} is in {read:%B}",
        "To settle it, upload the file with `date_order=day-first` or `date_order=month-first`.",
    )
    return order
