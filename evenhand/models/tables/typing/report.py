"""Saying how each column was read, and wherever its values say less than its text did."""

from collections.abc import Mapping

import polars as pl

from evenhand.models.tables.names import quoted
from evenhand.models.tables.typing.findings import Findings, Hints, split_names
from evenhand.models.tables.typing.numbers import MISSING_WORDS, NOT_FINITE, SUPPRESSED
from evenhand.models.tables.typing.plans import Plan, by_plan
from evenhand.models.tables.typing.profile import DATES, Profile

_MOST_ALIKE = 10
_AS_WRITTEN = "Name a column in `text` to keep it as written."


def report(
    profiles: Mapping[str, Profile],
    plans: Mapping[str, Plan],
    options: Hints,
    findings: Findings,
    has_nulls: bool,
) -> None:
    if described := {name: facts for name, plan in plans.items() if (facts := _facts(profiles[name], plan))}:
        findings.inferred["columns"] = described
    typed = {name: profiles[name] for name, plan in plans.items() if plan.reading}

    if symbols := [name for name, profile in typed.items() if profile.symbols]:
        findings.remark(
            "symbols_dropped", symbols, "the currency or per cent sign was dropped, so that 12% is read as 12"
        )
    if lost := [name for name, plan in plans.items() if {*map(str.lower, plan.markers)} & {*NOT_FINITE}]:
        findings.remark("not_finite", lost, "infinities and spreadsheet errors are read as missing")
    if flagged := {name: profile.flag_example for name, profile in typed.items() if profile.flag_example}:
        fact = "the letters after figures were taken for flags, such as one for low reliability, and dropped"
        findings.remark(
            "flags_dropped", list(flagged), fact, f"{next(iter(flagged.values()))!r:.80}", _AS_WRITTEN
        )
    if zoned := [name for name, profile in typed.items() if profile.has_offset]:
        say_converted(zoned, findings)
    strays = {name: profile.stray for name, profile in profiles.items() if profile.stray}
    for name, stray in list(strays.items())[:_MOST_ALIKE]:
        fact = "most values are numbers, but all are read as text since some are not"
        findings.remark(
            "mixed_column", [name], fact, f"{stray!r:.80}", "Mend them, or list them in `missing`."
        )
    if merged := _spelled_twice(typed, plans):
        advice = f"Groups, keys and `as_uploaded` keep them apart. {_AS_WRITTEN}"
        example = quoted(next(iter(merged.values())))
        findings.remark(
            "spellings_merged", list(merged), "different spellings are the same number", example, advice
        )
    if options.latest_year is None:
        _say_centuries(typed, plans, findings)
    _say_words(profiles, plans, set(split_names(options.missing)), findings, has_nulls)


def say_converted(columns: list[str], findings: Findings) -> None:
    advice = "Forecasts and `as_uploaded` use the local times as written."
    findings.remark("converted_to_utc", columns, "times with a zone were converted to UTC", "", advice)


def _facts(profile: Profile, plan: Plan) -> dict[str, object]:
    reading = plan.reading or ""
    depends_on_order = profile.date_example is not None or not profile.readings >= DATES
    facts: dict[str, object] = {
        "missing_markers": [marker for marker in plan.markers if marker],
        "decimal": next((mark for mark in ("point", "comma") if reading.startswith(mark)), None),
        "symbol": "".join(profile.symbols) if reading else None,
        "date_order": reading if reading in DATES and depends_on_order else None,
        "latest_year": plan.latest_year,
        "time_zone": "UTC" if reading and profile.has_zone else None,
    }
    return {key: fact for key, fact in facts.items() if fact}


def _spelled_twice(profiles: Mapping[str, Profile], plans: Mapping[str, Plan]) -> dict[str, list[str]]:
    """For each column of numbers that has them, the spellings of the first number that has several."""
    samples = {
        name: profile.sample
        for name, profile in profiles.items()
        if plans[name].reading not in ("boolean", *DATES) and not profile.flag_example
    }
    read, found = by_plan(plans, samples, Plan.values), {}
    for name, sample in samples.items():
        spellings: dict[object, list[str]] = {}
        for value, text in zip(read[name].to_list(), sample.to_list(), strict=True):
            spellings.setdefault(value, []).append(text)
        if repeated := [texts for value, texts in spellings.items() if len(texts) > 1 and value is not None]:
            found[name] = repeated[0]
    return found


def _say_centuries(typed: Mapping[str, Profile], plans: Mapping[str, Plan], findings: Findings) -> None:
    for name, profile in typed.items():
        if (latest := plans[name].latest_year) is not None:
            years = pl.Series([latest - (latest - short) % 100 for short in profile.short_years]).sort()
            findings.remark(
                "ambiguous_century",
                [name],
                "years have two digits, so their century was guessed",
                f"they were read as {years[0]}" + (f" to {years[-1]}" if len(years) > 1 else ""),
                "To settle it, upload the file with `latest_year`.",
            )


def _say_words(
    profiles: Mapping[str, Profile],
    plans: Mapping[str, Plan],
    given: set[str],
    findings: Findings,
    has_nulls: bool,
) -> None:
    """Among numbers, NA can only be a blank. Among words it may be one of them, and None may be 0."""
    blanked, kept = {}, {}
    for name, plan in plans.items():
        words = {marker for marker in plan.markers if marker.lower() != marker.upper()} - given
        if words := {
            word for word in words if plan.reading is None or word.lower() == "none" or word in SUPPRESSED
        }:
            blanked[name] = words
        words = profiles[name].markers.difference(plan.markers) & MISSING_WORDS
        if words and not has_nulls and profiles[name].lengths != {2}:
            kept[name] = words
    # These words are ours to begin with, so naming them gives nothing away.
    if blanked:
        fact = f"{quoted(sorted(set().union(*blanked.values())))} was read as a missing value"
        advice = "If it is a value, upload the file with the column in `text`."
        findings.remark("ambiguous_missing", list(blanked), fact, "", advice)
    if kept:
        fact = f"{quoted(sorted(set().union(*kept.values())))} was kept as a value"
        advice = "If it means a missing one, upload the file with it in `missing`."
        findings.remark("ambiguous_missing", list(kept), fact, "", advice)
