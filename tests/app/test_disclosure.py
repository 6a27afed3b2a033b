"""No cell's value reaches an auditor's key, except as the name of a group or a category in a result."""

import contextvars
import io
import json
import re
import zipfile

import numpy as np
import polars as pl
import pytest
from fastapi.routing import iter_route_contexts
from hypothesis import given
from hypothesis import strategies as st

from evenhand.app.application import create_app
from evenhand.app.disclosure import begin_request, disclose
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted
from tests.harness import make, upload
from tests.reference import DOCUMENT, EXAMPLES, with_census

RESULT = {"request": {"group_by": ["sex"]}, "row_count": 5000, "groups": {"O'Neil": {"gap": -14088.2}}}
MARKER = re.compile(r"zq[a-z]+\d+|918,?273\.645", re.IGNORECASE)
COLLECTIONS = [path for path in EXAMPLES if "{" not in path and f"{path}/{{id}}" in DOCUMENT["paths"]]


def for_auditor(message):
    def made():
        begin_request(may_read_rows=False)
        disclose(RESULT)
        return Notice(code="any", message=message).message

    return contextvars.copy_context().run(made)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("12 of 5,000 rows (0.2%) have a blank in 'sex'. Set it to \"unknown\".", None),
        ("The groups' gap for \"O'Neil\" is 14,088, with a ratio of 0.63.", None),
        ("It lacks 'north', 'south' and 3 more in 'sex'.", "It lacks [withheld] and 3 more in 'sex'."),
        ("Row 7 is Bloggs's: “yes”, '4'.", "Row 7 is [withheld]'s: [withheld]."),
        ("The largest is 287,500, on 1980-02-03.", "The largest is [withheld], on [withheld]."),
    ],
)
def test_a_message_keeps_our_words_the_results_names_and_counts(message, shown):
    assert for_auditor(message) == (shown or message)
    assert Notice(code="any", message=message).message == message


@given(st.lists(st.tuples(st.text(max_size=90), st.text(max_size=9)), min_size=1, max_size=3))
def test_no_quoting_or_lack_of_it_lets_a_cell_through(surroundings):
    cells = [f"{before}zqcell1{after}" for before, after in surroundings]
    for said in (quoted(cells), " ".join(cells), f"“{cells[0]}”", json.dumps(cells)):
        assert "zqcell" not in for_auditor(f"It holds {said} in 'sex'.")


def tables_in(value):
    """Each inline table of a request."""
    if isinstance(value, dict) and isinstance(value.get("rows"), list):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from tables_in(inner)


def accepts(client, collection, body):
    answer = client.post(collection, json=body)
    assert answer.status_code < 500, answer.text
    if answer.is_success:
        client.delete(answer.headers["location"])
    return answer.is_success


def marked(client, collection, body):
    """The request with a marker in every row, and a stray one in each column that will take it."""
    body = json.loads(json.dumps(body))
    for table in tables_in(body):
        if "marginals" not in json.dumps(body):
            table["rows"] = [row | {"note": f"zqrow{at}"} for at, row in enumerate(table["rows"])]
        for at, column in enumerate(list(table["rows"][0])):
            row = table["rows"][at % len(table["rows"])]
            kept = row[column]
            if column == body.get("trajectory"):
                names = {row[column]: f"zqrow{at}" for at, row in enumerate(table["rows"])}
                table["rows"] = [row | {column: names[row[column]]} for row in table["rows"]]
            elif isinstance(kept, str):
                row[column] = f"zq{'group' if column in body.get('group_by', ()) else 'stray'}{at}"
                row[column] = row[column] if accepts(client, collection, body) else kept
    return body


def applicants(count=600):
    """Everyone has a marker for a name and a note, and two have one for a region. Half have no group."""
    random = np.random.default_rng(0)
    is_male = random.random(count) < 0.5
    region = np.where(random.random(count) < np.where(is_male, 0.3, 0.7), "north", "south").tolist()
    score = (random.normal(size=count) + 0.2 * is_male).round(3)
    columns = {
        "who": [f"zqrow{at}" for at in range(count)],
        "note": [f"zqrow{at % 3}" for at in range(count)],
        "sex": [None if at % 2 else "FM"[male] for at, male in enumerate(is_male.tolist())],
        "region": ["zqstray1", "zqstray2", *region[2:]],
        "score": score,
        "hired": score > 0.2,
    }
    return pl.DataFrame(columns)


def made_from_applicants(client):
    """What no example makes: results from partly known groups, and all that those lead to."""
    data = upload(client, applicants().write_csv(), case="marked")
    regions = {"support": ["north", "south"], "groups": {"F": [700, 300], "M": [300, 700]}}
    census = make(client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": regions}]})
    known, blind = {"group_by": ["sex"], "features": ["region"]}, {"census_id": census["id"]}
    decided, scored = {"prediction": "hired"}, {"score": "score", "selection_rate": 0.4}
    yield "datasets", data["dataset_id"]
    for kind, settings in (
        ("audits", known | decided),
        ("blind-audits", blind | decided),
        ("decision-rules", known | scored),
        ("decision-rules", blind | scored),
    ):
        yield kind, (id := make(client, kind, settings | {"data": data})["id"])
        if kind == "decision-rules":
            file = client.get(f"/v1/{kind}/{id}/model").content
            yield kind, client.post("/v1/models?case=marked", content=file).raise_for_status().json()["id"]
            watched = client.post("/v1/monitors", json={"rule_id": id}).raise_for_status().json()["id"]
            client.post(f"/v1/monitors/{watched}/observations", json={"data": data}).raise_for_status()
            yield "monitors", watched


def text_of(response):
    if not zipfile.is_zipfile(content := io.BytesIO(response.content)):
        return f"{response.headers} {response.text}"
    with zipfile.ZipFile(content) as archive:
        return " ".join(archive.read(name).decode(errors="ignore") for name in archive.namelist())


def markers(text):
    return {marker.lower() for marker in MARKER.findall(text)}


@pytest.mark.slow
def test_an_auditor_finds_no_marker_on_any_route_of_any_kind(deployment):
    writer, auditor = deployment.key("writer"), deployment.key("auditor", "auditor")
    deployment.serve()
    client, made = deployment.client, []
    client.headers.update(writer)
    for collection in COLLECTIONS:
        body = marked(client, collection, with_census(client, EXAMPLES[collection][0])) | {"case": "marked"}
        for table in tables_in(body):
            table |= upload(client, json.dumps(table.pop("rows")))
            made.append(("datasets", table["dataset_id"]))
        if "202" in DOCUMENT["paths"][collection]["post"]["responses"]:
            id = make(client, collection.removeprefix("/v1/"), body)["id"]
        else:
            id = client.post(collection, json=body).raise_for_status().json()["id"]
        made.append((collection.removeprefix("/v1/"), id))
    made += made_from_applicants(client)

    messy = "zqtitle1\n\nwho,pay\n" + "".join(f"zqrow{at},918273.645\n" for at in range(30)) + "zqrow0,zqpay1"
    made.append(("datasets", upload(client, messy)["dataset_id"]))
    watched = client.post("/v1/monitors", json={"group_by": ["g"], "prediction": "d", "positive": "hired"})
    for word in ("hired", "zqword1"):
        rows = [{"g": group, "d": decision} for group in "ab" for decision in (word, "zqword2")] * 50
        client.post(f"{watched.headers['location']}/observations", json={"data": {"rows": rows}})
    made.append(("monitors", watched.json()["id"]))

    def own(kind, id):
        resource = client.get(f"/v1/{kind}/{id}").json()
        return markers(json.dumps(resource.pop("warnings"))), markers(json.dumps(resource))

    warned, named = (set().union(*found) for found in zip(*(own(*one) for one in made), strict=True))
    assert {marker.rstrip("0123456789") for marker in warned} >= {"zqstray", "zqtitle"}, "writers are told"
    by_resource = {id: set() if kind in ("datasets", "monitors") else own(kind, id)[1] for kind, id in made}
    assert not any(marker.startswith("zqrow") for found in by_resource.values() for marker in found)

    contexts = [*iter_route_contexts(create_app().routes)]
    routes = {route.path for route in contexts if "GET" in (route.methods or ())}
    read, writers_alone = set(), set()
    for route in sorted(routes):
        prefix = route.removeprefix("/v1").split("/")[1]
        fitting = [id for kind, id in made if prefix in (kind, "jobs")] if "{id}" in route else [None]
        for id in fitting:
            path = re.sub(r"\{[\w:]+\}", "marked", route.replace("{id}", str(id)))
            answer = client.get(path, params={"after": id} if "comparison" in path else {}, headers=auditor)
            assert answer.status_code < 500, path
            allowed = by_resource[id] if id else {marker for marker in named if "group" in marker}
            if prefix == "cases":
                allowed = set().union(*by_resource.values())
            assert markers(text_of(answer)) <= allowed, path
            read |= {route} if answer.is_success else set()
            if route.endswith(("/rows", "/rows-to-ask", "/model")):
                assert answer.status_code == 403, path
                writers_alone |= {route} if client.get(path).is_success else set()
    assert read >= {
        route for route in routes if route.endswith(("{id}", "{name:path}", "/report", "/workbook"))
    }
    assert writers_alone == {route for route in routes if route.endswith(("/rows", "/rows-to-ask", "/model"))}

    # A search must not confirm a guess at a cell; and table previews, like all that is posted, are refused.
    found = client.get("/find", params={"q": "zqstray"}, headers=auditor).text
    assert not any(id in found for _, id in made)
    for route in contexts:
        for method in (route.methods or set()) - {"GET", "HEAD"} if route.path != "/v1/sign-in" else ():
            path = re.sub(r"\{[\w:]+\}", made[0][1], route.path)
            assert client.request(method, path, json={}, headers=auditor).status_code == 403, path
