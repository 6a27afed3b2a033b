"""Dates and timestamps as people write them."""

import polars as pl

from evenhand.app.tables.reading.options import DateOrder

_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_PATTERN = (
    rf"^(?:[a-z]+day,? |(?:mon|tue|wed|thu|fri|sat|sun),? )?{_PART}([-/. ]+){_PART}[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? +)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,9}))?)? ?([ap]m)?"
    r" ?(z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?)?$"
)
_FIELDS = ("a", "mark", "b", "c", "hour", "minute", "second", "fraction", "half", "zone")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(number) for number, name in enumerate(_NAMES.split(), 1) for spelling in (name, name[:3])
} | {"sept": "9"}
# Two-digit years up to this are of the 2000s, as in POSIX.
_LAST_SHORT_YEAR = 68

HAS_TIME = r"[0-9]:[0-9]"
HAS_ZONE = r"(?i):[0-9.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][0-9:]+)$"


def written_times(text: pl.Series, order: DateOrder) -> pl.Series:
    """Timestamps, in UTC where a zone is given. Null where a value is no date in this order."""
    parts = text.str.to_lowercase().str.extract_groups(_PATTERN).struct.rename_fields(_FIELDS).struct.unnest()
    a, b, c, zone = pl.col("a"), pl.col("b"), pl.col("c"), pl.col("zone")

    def whole(digits: pl.Expr) -> pl.Expr:
        return digits.cast(pl.Int64, strict=False)

    is_year_first = whole(a).is_not_null() & (a.str.len_bytes() == 4)
    is_month_first = whole(a).is_null() | (whole(b).is_not_null() & (order == "month-first"))
    month = pl.when(~is_year_first & is_month_first).then(a).otherwise(b).replace(_MONTHS)
    day = pl.when(is_year_first).then(c).when(is_month_first).then(b).otherwise(a)
    # 1.2.10 is more likely a version, and 3-4-12 a code.
    may_be_short = (pl.col("mark") == "/") | (a.str.len_bytes() + b.str.len_bytes() >= 4)
    year = (
        pl.when(is_year_first)
        .then(a)
        .when(c.str.len_bytes() == 4)
        .then(c)
        .when((c.str.len_bytes() == 2) & may_be_short)
        .then(pl.when(whole(c) <= _LAST_SHORT_YEAR).then("20" + c).otherwise("19" + c))
    )
    hour = whole(pl.col("hour")).fill_null(0)
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    minute, second = (pl.col(name).fill_null("00") for name in ("minute", "second"))
    local = pl.format("{}-{}-{} {}:{}:{}", year, month, day, hour, minute, second)
    offset = 60 * whole(zone.str.slice(1, 2)) + whole(zone.str.slice(3).str.strip_prefix(":")).fill_null(0)
    moment = local.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="us", strict=False) + pl.duration(
        microseconds=whole(pl.col("fraction").str.pad_end(6, "0").str.head(6)).fill_null(0),
        minutes=pl.when(zone.str.starts_with("-")).then(offset).otherwise(-offset).fill_null(0),
    )
    is_in_calendar = moment.dt.year().is_between(1, 9999)
    return parts.select(pl.when(is_in_calendar).then(moment).alias(text.name)).to_series()
