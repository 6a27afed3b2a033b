import pytest
from pydantic import TypeAdapter, ValidationError

from evenhand.app.tables.thresholds import Percentile, Threshold, Top

read = TypeAdapter(Threshold).validate_python


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Median", "median"),
        (" Base rate", "base_rate"),
        ("100,000", 100_000),
        ("1,250.5", 1250.5),
        ("0,500", 0.5),
        ("-2.5e3", -2500),
        (".5", 0.5),
        ("5.", 5),
        ('{"percentile": 90}', Percentile(percentile=90)),
        ("90th percentile", Percentile(percentile=90)),
        ("Top 10%", Percentile(percentile=90)),
        ("the top 1,000", Top(top=1000)),
    ],
)
def test_a_threshold_as_people_type_it(typed, meant):
    assert read(typed) == meant


def test_every_form_that_the_refusal_suggests_is_taken():
    with pytest.raises(ValidationError) as refused:
        read("high")
    suggested = refused.value.errors()[0]["msg"].split('"')[1::2]
    assert len({str(read(form)) for form in suggested}) == 4
