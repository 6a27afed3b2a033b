from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from evenhand.app.errors import TooLarge
from evenhand.app.features.audits.outcomes.prepare import prepare
from evenhand.app.features.audits.outcomes.request import OutcomeAuditRequest
from tests.harness import codes, make, refusal, upload


def staff(count=300):
    random = np.random.default_rng(0)
    group = random.choice(["a", "b", "c"], count, p=[0.6, 0.3, 0.1])
    grade = random.integers(1, 5, count) + (group == "a")
    years = random.gamma(2, 4, count)
    logged = 10 + 0.1 * grade**1.5 + 0.01 * years - 0.05 * (group == "b") + random.normal(0, 0.05 * grade)
    return pl.DataFrame(
        {"group": group, "grade": grade, "years": years, "pay": np.exp(logged)}
        | {"weight": random.lognormal(size=count), "people": random.integers(1, 4, count)}
    )


def body(table=None, **changes):
    rows = (staff() if table is None else table).to_dicts()
    return {"data": {"rows": rows}, "group_by": ["group"], "outcome": "pay"} | changes


def groups(client, *table, **changes):
    return make(client, "outcome-audits", body(*table, **changes))["result"]["groups"]


def test_college_salaries(client, shared):
    request = {"group_by": ["sex"], "outcome": "salary", "controls": ["rank"]}
    audit = make(
        client, "outcome-audits", request | {"data": upload(client, shared / "data" / "salaries.csv")}
    )
    women = audit["result"]["groups"]["Female"]
    figures = women["gap"], women["adjusted_gap"], women["explained"]["rank"], women["classical_p_value"]
    assert [*map(round, figures, (0, 0, 0, 3))] == [-14088, -4943, -9145, 0.220]
    assert "controls_may_carry_discrimination" in codes(audit)


def test_raw_figures_are_scipys(client):
    found, table = groups(client), staff()
    base = table.filter(group="a")["pay"].to_numpy()
    for name in "bc":
        own, group = table.filter(group=name)["pay"].to_numpy(), found[name]
        welch, intervals = stats.ttest_ind(own, base, equal_var=False), group["intervals"]
        assert group["significance"]["p_value"] == pytest.approx(welch.pvalue)
        assert intervals["gap"] == intervals["adjusted_gap"] == pytest.approx(welch.confidence_interval())
        assert intervals["mean"] == pytest.approx(stats.ttest_1samp(own, 0).confidence_interval())
        assert group["median"] == np.median(own)
        assert intervals["median"] == list(stats.quantile_test(own).confidence_interval())
        cohen = stats.ttest_ind(own, base).statistic * np.sqrt(1 / len(own) + 1 / len(base))
        assert group["standardised_difference"] == pytest.approx(cohen)


@pytest.mark.parametrize(("log", "weight"), [(False, None), (True, None), (False, "weight")])
def test_adjusted_figures_are_statsmodels(client, log, weight):
    found = groups(client, controls=["years"], categorical=["grade"], log=log, weight=weight)
    table = staff().with_columns(y=pl.col("pay").log() if log else "pay", w=weight or 1.0)
    frame = pd.DataFrame(table.to_dict(as_series=False))

    def fit(formula, **options):
        return smf.wls(formula, frame, weights=frame["w"]).fit(**options)

    peer, term, group = fit("y ~ group + years + C(grade)", cov_type="HC3"), "group[T.b]", found["b"]
    test = group["significance"]
    assert (group["adjusted_gap"], test["standard_error"]) == pytest.approx(
        (peer.params[term], peer.bse[term])
    )
    assert group["intervals"]["adjusted_gap"] == pytest.approx(
        stats.t.interval(0.95, test["degrees_of_freedom"], peer.params[term], peer.bse[term])
    )
    assert group["explained"]["years"] == pytest.approx(
        peer.params["years"] * fit("years ~ group").params[term]
    )
    assert sum(group["explained"].values()) + group["adjusted_gap"] == pytest.approx(group["gap"])
    if weight is None:
        assert group["classical_p_value"] == pytest.approx(fit("y ~ group + years + C(grade)").pvalues[term])
    if log:
        assert group["relative_adjusted_gap"] == pytest.approx(np.expm1(peer.params[term]))


def test_a_count_is_the_same_as_so_many_rows(client):
    repeated = staff()[np.repeat(np.arange(300), staff()["people"].to_numpy())]
    counted = groups(client, controls=["years", "grade"], weight="people", weight_kind="count")["c"]
    spelled = groups(client, repeated, controls=["years", "grade"])["c"]
    for part in ("significance", "raw_significance", "explained"):
        assert counted[part] == pytest.approx(spelled[part])
    assert counted["intervals"]["median"] == spelled["intervals"]["median"]


def test_what_the_data_cannot_tell_is_not_given(client):
    table = staff().with_columns(
        job=pl.when(pl.col("group") == "c").then(9).otherwise("grade").cast(pl.String) + "x",
        senior=pl.col("grade") > 3,
        scale=0.1 * pl.col("grade") ** 2,
        pair=pl.int_range(300).clip(0, 1),
    )
    audit = make(client, "outcome-audits", body(table, controls=["job"]))
    assert audit["result"]["groups"]["c"]["adjusted_gap"] is None and "no_overlap" in codes(audit)
    nested = make(client, "outcome-audits", body(table, controls=["senior"], categorical=["grade"]))
    assert nested["result"]["groups"]["b"]["explained"] == {"senior": None, "grade": None}
    assert nested["result"]["groups"]["b"]["adjusted_gap"] == pytest.approx(
        groups(client, table, categorical=["grade"])["b"]["adjusted_gap"]
    )
    fixed = groups(client, table, outcome="scale", categorical=["grade"])["b"]
    assert (fixed["adjusted_gap"], fixed["significance"]["p_value"]) == (0, 1)
    alone = make(client, "outcome-audits", body(table, group_by=["pair"], controls=["years"]))
    assert alone["result"]["groups"]["0"]["intervals"]["adjusted_gap"] is None
    for resource in (audit, nested, alone):
        client.get(f"/v1/outcome-audits/{resource['id']}/report").raise_for_status()


@pytest.mark.parametrize(
    ("table", "changes", "cause"),
    [
        (staff(), {"controls": ["Group"]}, "defines the groups"),
        (staff(), {"outcome": "group"}, "must hold numbers"),
        (staff().with_columns(pay=pl.int_range(300)), {"log": True}, "row 1 has 0"),
        (staff().with_columns(years=pl.lit(None)), {"controls": ["years"]}, "300 in 'years'"),
    ],
)
def test_bad_input_names_its_cause(client, table, changes, cause):
    assert cause in refusal(client.post("/v1/outcome-audits", json=body(table, **changes)))


def test_too_many_rows_are_refused_before_any_is_read():
    table = SimpleNamespace(row_count=2_000_001, resolve=lambda name, _: name)
    with pytest.raises(TooLarge, match="limit of 2,000,000"):
        prepare(OutcomeAuditRequest(**body(controls=["grade"])), SimpleNamespace(open=lambda _: table))
