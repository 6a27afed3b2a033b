"""On a real local Spark, in one session."""

import re
import shutil
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from evenhand.client import Problem
from tests.harness import ROOT
from tests.manual import blocks
from tests.models.zoo import PEOPLE, assert_same_summary

pytestmark = pytest.mark.slow

FRAME = PEOPLE.with_columns(
    PEOPLE["score"].clone().scatter([3, 900], None),
    PEOPLE["area"].clone().scatter([5, 1200], "moon"),
    pl.col("grade").cast(pl.Int32),
    pl.concat_list("age", "id").alias("odd.name"),
)


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    if shutil.which("java") is None:
        pytest.skip("needs Java 17 or later")
    from pyspark.sql import SparkSession

    settings = {
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.executorEnv.PYTHONPATH": str(ROOT),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        with SparkSession.builder.master("local[1]").config(map=settings).getOrCreate() as session:
            yield session


@pytest.fixture(scope="module")
def table(spark, tmp_path_factory):
    FRAME.write_parquet(path := tmp_path_factory.mktemp("spark") / "people.parquet")
    return spark.read.parquet(str(path))


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("capped map", {"keep_original": True}),
        ("capped map", {"mode": "split"}),
        ("categorical map", {}),
        ("context map", {}),
        ("keyed rule", {}),
        ("scorer", {}),
    ],
)
def test_the_rows_and_report_are_the_same_however_they_are_partitioned(table, zoo, name, more):
    from evenhand.spark import apply

    (_, model, options), frame = zoo[name], FRAME
    if name == "scorer":
        table, frame = table.where("area != 'moon'"), frame.filter(pl.col("area") != "moon")
    local = model.apply(frame, **options | more)
    expected = local.rows.drop("_row", strict=False)
    # By area, some of the partitions are empty.
    for partitioned in (table, table.repartition(5, "area")):
        applied = apply(model, partitioned, **options | more)
        rows, order = pl.DataFrame(applied.rows.toArrow()), ["id", "score", "grade"]
        assert_frame_equal(rows.sort(order), expected.sort(order), check_dtypes=False, check_exact=True)
        assert_same_summary(applied, local)


def test_refusals_come_before_any_row_and_name_their_cause(table, zoo):
    from evenhand.spark import apply

    repair_map, scorer = zoo["capped map"][1], zoo["scorer"][1]
    for model, data, options, cause in (
        (repair_map, table, {}, "identifies people"),
        (repair_map, table.drop("score"), {"key": "id"}, "no column 'score'"),
        (repair_map, table.limit(0), {"key": "id"}, "no rows"),
        (scorer, table, {}, "Row 6 has the value 'moon'"),
    ):
        with pytest.raises(Problem, match=cause):
            apply(model, data, **options)


def test_the_manuals_audit_from_counts_is_the_audit_of_the_rows(
    spark, table, remote, zoo, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    zoo["rule"][1].save("rule.evenhand")
    PEOPLE.write_parquet("applicants.parquet")
    names = {"spark": spark, "client": remote}
    # The Java process keeps the working directory that it started in.
    exec(
        re.sub(r'"(\w+\.parquet)"', rf'"{tmp_path}/\1"', blocks(ROOT / "docs" / "spark.md", "python")), names
    )
    decided = zoo["rule"][1].apply(PEOPLE).rows
    direct = remote.audit(decided, group_by=["group"], prediction="_decision").result["groups"]
    for group, figures in names["audit"].result["groups"].items():
        for name in ("total_weight", "selection_rate", "impact_ratio"):
            assert figures[name] == pytest.approx(direct[group][name])
        assert figures["intervals"]["impact_ratio"] == pytest.approx(
            direct[group]["intervals"]["impact_ratio"]
        )
