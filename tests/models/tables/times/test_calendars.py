import json
from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.table import InlineTable
from evenhand.models.tables.times.calendar import Calendar
from evenhand.models.tables.times.reading import label_moments, read_times
from evenhand.models.tables.times.spacing import find_calendar

MONTHS = [date(2021 + at // 12, at % 12 + 1, 1) for at in range(24)]
DAYS = [date(2024, 1, 1) + timedelta(at) for at in range(70)]
PARIS = ZoneInfo("Europe/Paris")


def times_of(values, **settings):
    table = InlineTable([{"t": value} for value in values], "data", [])
    return read_times(
        table.column("t", "time"), np.arange(len(values)), "time", lambda: table.written("t"), **settings
    )


def continued(values, period=None):
    """The spacing and the next three times, by a calendar that has been stored."""
    times = times_of(values, period=period)
    calendar = Calendar(**json.loads(json.dumps(asdict(find_calendar(times, period)))))
    return calendar.describe(), calendar.labels(int(calendar.locate(times.distinct)[-1]) + np.arange(1, 4))


def written(days, form):
    return [day.strftime(form) for day in days]


@pytest.mark.parametrize(
    "form", ["%b %Y", "%B %Y", "%b-%y", "%y-%b", "%m/%Y", "%m/%y", "%Y %b", "%YM%m", "%Y-%m", "%Y.%m"]
)
def test_months(form):
    assert continued(written(MONTHS, form)) == ("1 month", ["2023-01", "2023-02", "2023-03"])


@pytest.mark.parametrize(
    ("values", "spacing", "following"),
    [
        ([202211, 202212, 202301], "1 month", [202302, 202303, 202304]),
        ([int(day) for day in written(DAYS[:30], "%Y%m%d")], "1 day", [20240131, 20240201, 20240202]),
        ([202251, 202252, 202301], "1 week", [202302, 202303, 202304]),
        ([100011, 100012, 100013], "1", [100014, 100015, 100016]),
        ([2019, 2020, 2021], "1", [2022, 2023, 2024]),
        (["Q2 2018", "Q3 2018", "Q4 2018"], "1 quarter", ["2019Q1", "2019Q2", "2019Q3"]),
        (["2020-S1", "2020-S2", "2021-S1"], "2 quarters", ["2021-H2", "2022-H1", "2022-H2"]),
        (["2020-W50", "2020-W51", "2020-W52"], "1 week", ["2020-W53", "2021-W01", "2021-W02"]),
        (["2003-04", "2004-05", "2005-06"], "1 year", ["2006-07", "2007-08", "2008-09"]),
        (["1996/97", "1997/98", "1998/99"], "1 year", ["1999/00", "2000/01", "2001/02"]),
        (["2010-2011", "2011-2012"], "1 year", ["2012-2013", "2013-2014", "2014-2015"]),
        (["FY21", "FY22"], "1 year", ["FY23", "FY24", "FY25"]),
        (["Nov-68", "Dec-68", "Jan-69"], "1 month", ["1969-02", "1969-03", "1969-04"]),
    ],
)
def test_periods_continue(values, spacing, following):
    assert continued(values) == (spacing, following)
    moments = label_moments(following)
    assert moments is None if spacing == "1" else moments == sorted(set(moments))


def test_numbers_that_might_be_months_say_so():
    months = list(range(202301, 202313))
    assert [notice.code for notice in times_of(months).warnings] == ["numbers_read_as_dates"]
    assert continued(months, period=1)[1][0] == 202313
    assert times_of(months, fitted=Calendar("number", "number", 202301, 1)).style == "number"


def test_month_starts_beside_month_ends():
    ends = [day - timedelta(1) for day in MONTHS[1:]]
    assert continued(written(MONTHS[:-1] + ends, "%F")) == (
        "1 month",
        ["2022-12-01", "2023-01-01", "2023-02-01"],
    )


def test_twice_a_month():
    days = sorted(MONTHS + [day.replace(day=15) for day in MONTHS])
    assert continued(written(days, "%F")) == ("half a month", ["2023-01-01", "2023-01-15", "2023-02-01"])
    due = sorted(day + timedelta(shift) for day in MONTHS for shift in (-1, 14))
    paid = [day - timedelta(max(0, day.weekday() - 4)) for day in due]
    assert continued(written(paid, "%F"))[1] == ["2022-12-31", "2023-01-15", "2023-01-31"]
    assert continued(written(DAYS[::14], "%F"))[0] == "2 weeks"


@pytest.mark.parametrize(
    ("closed", "following"),
    [({6}, [11, 12, 13]), ({4, 5}, [11, 12, 13]), ({1, 3, 5, 6}, [11, 13, 15]), ({5, 6}, [11, 12, 13])],
)
def test_weeks_with_days_off(closed, following):
    days = [day for day in DAYS if day.weekday() not in closed and day != DAYS[14]]
    assert continued(written(days, "%F"))[1] == [f"2024-03-{day}" for day in following]


def test_offsets_keep_their_calendar():
    months = [datetime(day.year, day.month, 1, tzinfo=PARIS).isoformat() for day in MONTHS]
    for period in (None, "month"):
        assert continued(months, period) == ("1 month", [f"2023-0{at}-01T00:00:00" for at in (1, 2, 3)])
    weekdays = [f"{day}T00:00+09:00" for day in DAYS if day.weekday() < 5]
    assert continued(weekdays) == ("1 weekday", [f"2024-03-{day}T00:00:00" for day in (11, 12, 13)])


def test_no_hour_is_doubled_when_the_clocks_go_back():
    hours = [
        (datetime(2023, 10, 28, 20, tzinfo=UTC) + timedelta(hours=at)).astimezone(PARIS).isoformat()
        for at in range(12)
    ]
    assert len(times_of(hours).distinct) == 12
    assert continued(hours) == ("1 hour", [f"2023-10-29T{hour:02}:00:00+01:00" for hour in (9, 10, 11)])


def test_a_model_reads_new_times_as_it_read_its_own():
    new, released = ["2024-01-02T00:00+09:00"], Calendar("timestamp", "microsecond", 0, 86_400e6)
    local = find_calendar(times_of(["2024-01-01T00:00+09:00", *new]), None)
    assert times_of(new, fitted=local).distinct - times_of(new, fitted=released).distinct == 9 * 3600e6


@pytest.mark.parametrize(
    ("values", "row"),
    [
        (["13/01/2024", "14/01/2024", "32/01/2024", "16/01/2024"], 3),
        (["Jan 2021", "Fbe 2021", "Mar 2021"], 2),
        (["2021Q5", "2022Q1", "2022Q2"], 1),
        (["2024-01-01 23:00", "2024-01-01 24:00", "2024-01-01 25:00"], 3),
        (written(DAYS[:40], "%b-%d"), 1),
    ],
)
def test_a_refusal_names_the_row_that_is_bad(values, row):
    with pytest.raises(InvalidInput, match=f"row {row} has '{values[row - 1]}'"):
        times_of(values)


@pytest.mark.parametrize(
    ("name", "first", "third"),
    [
        ("fiscal_years_13_months", "2012-13", "2014-15"),
        ("hour_24_wrong_row", "2024-01-03T01:00:00", "2024-01-03T03:00:00"),
        ("mixed_month_conventions", "2023-01-01", "2023-03-01"),
        ("month_names_refused", "2023-01", "2023-03"),
        ("semi_monthly", "2023-01-01", "2023-02-01"),
        ("six_day_week", "2024-03-11", "2024-03-13"),
        ("two_digit_years", "1973-01-01", "1973-03-01"),
        ("us_monthly_on_5th", "2024-01-05", "2024-03-05"),
        ("yyyymm", 202401, 202403),
        ("zoned_month_730_hours", "2024-01-01T00:00:00", "2024-03-01T00:00:00"),
        ("zoned_month_shifted", "2023-01-01T00:00:00", "2023-03-01T00:00:00"),
        ("zoned_weekdays", "2024-03-25T00:00:00", "2024-03-27T00:00:00"),
    ],
)
def test_the_shared_requests(shared, name, first, third):
    body = json.loads((shared / "inputs" / "requests" / f"forecast_{name}.json").read_text())["body"]
    _, following = continued([row["t"] for row in body["data"]["rows"]], body.get("period"))
    assert following[::2] == [first, third]


@pytest.mark.parametrize(("start", "offset"), [((2024, 3, 27), "+02:00"), ((2024, 10, 23), "+01:00")])
def test_hours_follow_the_local_clock_across_a_change(start, offset):
    moments = [(datetime(*start, tzinfo=UTC) + timedelta(hours=at)).astimezone(PARIS) for at in range(200)]
    times = times_of([moment.isoformat() for moment in moments])
    calendar = Calendar(**json.loads(json.dumps(asdict(find_calendar(times, None)))))
    periods = calendar.locate(times.distinct).astype(int)[times.codes]
    assert len({(period - moment.hour) % 24 for period, moment in zip(periods, moments, strict=True)}) == 1
    first, last = calendar.labels(periods[[0, -1]])
    assert (first, last) == (moments[0].isoformat(), moments[-1].isoformat())
    assert last.endswith(offset)
