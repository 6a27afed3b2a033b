"""Dates and timestamps as people write them."""

from collections.abc import Collection

import polars as pl

from evenhand.models.tables.typing.findings import DateOrder
from evenhand.models.tables.typing.months import MONTH_NAMES

_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_PATTERN = (
    rf"^(?:[a-z]+day,? |(?:mon|tue|wed|thu|fri|sat|sun),? )?{_PART}([-/. ]+){_PART}[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? +)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,9}))?)? ?([ap]m)?"
    r" ?(z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?)?$"
)
_FIELDS = ("a", "mark", "b", "c", "hour", "minute", "second", "fraction", "half", "zone")
_MONTHS = {
    spelling: str(number) for number, (name, *_) in enumerate(MONTH_NAMES, 1) for spelling in (name, name[:3])
} | {"sept": "9"}
_CLOSE_YEARS, _YEARS_AHEAD = 5, 15

HAS_TIME = r"[0-9]:[0-9]"
HAS_ZONE = r"(?i):[0-9.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][0-9:]+)$"
IN_UTC = r"(?i)(?:z|utc|gmt|[+-][0:]+)$"
SHORT_YEAR = (
    r"(?i)^(?:[a-z]+,? )?(?:[0-9]{1,2}[a-z]{0,2}|[a-z]+)[-/. ]+[0-9a-z]+[-/., ]+([0-9]{2})(?:$|[t, ])"
)


def written_times(text: pl.Series, order: DateOrder, latest_year: int = 2068) -> pl.Series:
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
        .then((latest_year - (latest_year - whole(c)) % 100).cast(pl.String))
    )
    hour = whole(pl.col("hour")).fill_null(0)
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    minute, second = (pl.col(name).fill_null("00") for name in ("minute", "second"))
    is_days_end = (hour == 24) & (minute == "00") & (second == "00")
    local = pl.format("{}-{}-{} {}:{}:{}", year, month, day, hour - 24 * is_days_end, minute, second)
    offset = 60 * whole(zone.str.slice(1, 2)) + whole(zone.str.slice(3).str.strip_prefix(":")).fill_null(0)
    moment = local.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="us", strict=False) + pl.duration(
        days=is_days_end.cast(pl.Int64),
        microseconds=whole(pl.col("fraction").str.pad_end(6, "0").str.head(6)).fill_null(0),
        minutes=pl.when(zone.str.starts_with("-")).then(offset).otherwise(-offset).fill_null(0),
    )
    is_in_calendar = moment.dt.year().is_between(1, 9999)
    return parts.select(pl.when(is_in_calendar).then(moment).alias(text.name)).to_series()


def likely_latest_year(short_years: Collection[int], this_year: int) -> int:
    """Two-digit years are of the past, as births are, unless that would tear an unbroken run of them."""
    years = sorted(short_years)
    gaps = sorted(
        (((after - year) % 100 or 100), year)
        for year, after in zip(years, years[1:] + years[:1], strict=True)
    )
    widest, last = gaps[-1]
    if widest <= _CLOSE_YEARS or (len(gaps) > 1 and gaps[-2][0] > _CLOSE_YEARS):
        return this_year + 1
    end = this_year + _YEARS_AHEAD - (this_year + _YEARS_AHEAD - last) % 100
    begins_ahead = end - (100 - widest) > this_year + 1
    return end - 100 if begins_ahead else end


def evenness(times: pl.Series) -> float:
    """The share of steps between the dates that are the commonest step, in months if they share a day."""
    dates = times.dt.date().drop_nulls().unique().sort()
    if len(dates) < 3:
        return 0.0
    is_monthly = dates.dt.day().n_unique() == 1
    steps = (
        (12 * dates.dt.year() + dates.dt.month() if is_monthly else dates.cast(pl.Int32)).diff().drop_nulls()
    )
    return max(steps.unique_counts()) / len(steps)
