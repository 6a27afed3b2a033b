"""A preview gives the grid and a layout whatever happens, and a map or a census reads by that layout."""

import json

import pytest

from evenhand.app.features.table_previews.preview import preview
from evenhand.app.features.table_previews.request import GridPaging, TablePreviewRequest
from evenhand.app.marginals.request import Population
from tests.harness import codes, make, refusal, upload
from tests.shelf import Understood, as_csv, tv

ROWS = [
    ["Travel", "Men", "Women"],
    ["Total", 932, 822],
    ["  Car", 710, 503],
    ["  Bus", 222, 319],
    ["  Cycled at all", 341, 600],
    ["  Walked at all", 788, 415],
]


def test_a_table_that_is_refused_is_shown_corrected_and_used(client):
    table = {"features": [{"name": "travel"}], "marginals": {"data": upload(client, as_csv(ROWS))}}
    shown = client.post("/v1/table-previews?offset=1&limit=2", json=table).json()
    assert (shown["problem"]["code"], shown["problem"]["field"], shown["tv"]) == (
        "rows_overlap",
        "marginals",
        None,
    )
    assert shown["grid"]["rows"] == [
        {"at": 1, "level": 1, "cells": ["Car", "710", "503"]},
        {"at": 2, "level": 1, "cells": ["Bus", "222", "319"]},
    ]
    assert shown["layout"]["rows"] == [{"at": 0, "role": "total"}, {"at": 1, "through": 4, "role": "counts"}]
    assert "count people twice" in refusal(client.post("/v1/repair-maps", json=table))

    shown["layout"]["rows"].append({"at": 3, "through": 4, "role": "left_out"})
    table["marginals"]["layout"] = shown["layout"]
    again, expected = client.post("/v1/table-previews", json=table).json(), tv([710, 222], [503, 319])
    assert (again["problem"], again["table"]["totals"], codes(again)) == (
        None,
        {"Men": 932, "Women": 822},
        set(),
    )
    repair_map, census = make(client, "repair-maps", table), make(client, "censuses", {"tables": [table]})
    found = again["tv"], repair_map["result"]["tv_before"], census["result"]["tables"][0]["tv"]
    assert found == pytest.approx([expected] * 3)
    assert make(client, "repair-maps", repair_map["request"])["result"]["tv_before"] == pytest.approx(
        expected
    )


def shown(shelf, body):
    return preview(TablePreviewRequest.model_validate(body), GridPaging(), shelf.tables())


@pytest.mark.parametrize(
    "settings",
    [
        {"where": {"Year": 2020}},
        {"where": {"section": "Air"}},
        {"groups": ["Boys", "Girls"]},
        {"columns": {"x": "y"}},
        {"percent_of": "People"},
        {"leave_out": ["Tram"]},
        {"layout": {"shape": [1, 1], "columns": []}},
    ],
)
def test_the_grid_opens_whatever_is_wrong_with_the_request(shelf, settings):
    marginals = {"data": {"dataset_id": shelf.put(ROWS).id}} | settings
    found = shown(shelf, {"features": [{"name": "travel"}], "marginals": marginals})
    assert found.problem and found.grid.row_count == 5
    assert [column.role for column in found.layout.columns][:2] == ["feature", "counts"]


def test_people_and_typed_figures_are_previewed_too(shelf):
    people = [{"sex": sex, "job": job} for sex, job in zip("FFFMMMX", "aababbb", strict=True)]
    population = {"data": {"rows": people}, "group_by": ["sex"], "groups": ["F", "M"]}
    body = {"features": [{"name": "job"}], "population": population}
    found = shown(shelf, body)
    assert found.tv == pytest.approx(1 / 3)
    assert (found.layout.rows[-1].at, found.layout.rows[-1].reason) == (6, "not_chosen")
    assert shown(shelf, body | {"population": population | {"layout": found.layout}}).tv == found.tv
    typed = {"support": [1, 2], "groups": {"a": [1, 3], "b": [3, 1]}}
    found = shown(shelf, {"features": [{"name": "x"}], "marginals": typed})
    assert (found.tv, found.grid, found.layout) == (0.5, None, None)


def census_api_layout(found):
    """Table B01001 has 23 ages of men from its line 3, and the same ages of women from line 27."""
    lines = {at: int(column.name[7:10]) for at, column in enumerate(found.grid.columns) if "_" in column.name}
    named = [(at, "Women" if line > 26 else "Men", f"line {(line - 3) % 24}") for at, line in lines.items()]
    return {"columns": [{"at": at, "role": "counts", "group": sex, "value": age} for at, sex, age in named]}


def latest_year_layout(found):
    """The file has two censuses of one place. Its rows take them in turn, five provinces at a time."""
    earlier = [{"at": at, "through": at + 4, "role": "left_out"} for at in range(0, found.grid.row_count, 10)]
    return found.layout.model_dump() | {"rows": found.layout.model_dump()["rows"] + earlier}


CORRECTIONS = {
    "census_api": ("codes_only", census_api_layout),
    "jsonstat": ("rows_added_together", latest_year_layout),
}


def test_real_downloads_give_their_true_distance_by_the_guess_and_by_its_layout(shelf, shared):
    folder, stored = shared / "inputs" / "published", {}
    for name, case in json.loads((folder / "cases.json").read_text()).items():
        if case["file"] not in stored:
            stored[case["file"]] = shelf.put(folder / case["file"]).id
        body = json.loads(json.dumps(case["body"]).replace("DATASET", stored[case["file"]]))
        del body["parity"]
        found, reading = shown(shelf, body), body.get("marginals") or body["population"]
        if name in CORRECTIONS:
            cause, correct = CORRECTIONS[name]
            assert cause in [notice.code for notice in (*found.warnings, found.problem) if notice], name
            reading["layout"] = correct(found)
        else:
            assert found.problem is None, (name, found.problem)
            assert found.table.point_count > 1
            reading["layout"] = found.layout.model_dump()
        again = shown(shelf, body)
        assert again.problem is None, (name, again.problem)
        distance = again.tv
        if name == "census_ncest_csv":
            # A preview bins a population's single years as a census does, and the true figure is a map's.
            distance = Understood(body["features"], None, Population(**reading), shelf.tables()).tv
        assert distance == pytest.approx(case["true_tv"], abs=1e-6), name
        if name not in CORRECTIONS:
            assert again.tv == pytest.approx(found.tv, rel=1e-12), name
            assert again.table.totals == pytest.approx(found.table.totals, rel=1e-12), name
