"""Any text as labels, column names and resource names, through every kind's request, page and downloads."""

import os
import re
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from tests.reference import DOCUMENT, EXAMPLES

COLLECTIONS = [path for path in EXAMPLES if f"{path}/{{id}}/report" in DOCUMENT["paths"]]
AWKWARD = [
    "a\x0bb",
    "a\x00b",
    "\x1a",
    "\uffff",
    "a\u2028b",
    "constructor",
    "__proto__",
    "<b>&",
    "=1+1",
    "^.*$",
    "'\"",
]
TEXTS = st.lists(
    st.text(min_size=1, max_size=8) | st.sampled_from(AWKWARD), min_size=16, max_size=16, unique=True
)
TRIES = int(os.environ.get("EVENHAND_TEXT_TRIES", "3"))
FILES = ["application/json", "text/csv", "application/vnd.apache.parquet"]
# These have a meaning of their own, such as a time or a decision.
MEANT = re.compile(r"\d.*|yes|no")


def own_words(value, key=None):
    """A request's column names, and its labels."""
    if isinstance(value, list):
        if key == "rows":
            yield from (("column", name) for row in value for name in row)
            value, key = [cell for row in value for cell in row.values()], "support"
        for item in value:
            yield from own_words(item, key)
    elif isinstance(value, dict):
        if key == "groups":
            yield from (("label", name) for name in value)
        if key == "features":
            yield "column", value["name"]
        for name, inner in value.items():
            yield from own_words(inner, name)
    elif key == "support" and isinstance(value, str) and not MEANT.fullmatch(value):
        yield "label", value


def renamed(value, names, key=None):
    if isinstance(value, list):
        return [renamed(item, names, key) for item in value]
    if isinstance(value, dict):
        if key in ("rows", "groups", "shares"):
            return {names.get(name, name): renamed(inner, names) for name, inner in value.items()}
        return {name: renamed(inner, names, name) for name, inner in value.items()}
    return names.get(value, value)


def through(client, collection, texts, roles, statuses):
    def call(method, path, **options):
        answer = client.request(method, path, **options)
        assert answer.status_code < 500, (path, answer.text)
        assert not answer.is_error or answer.json()["code"] != "reader_crashed", path
        statuses[answer.is_success] += 1
        return answer

    def made(path, body):
        query = {"wait": 120} if "202" in DOCUMENT["paths"][path]["post"]["responses"] else {}
        resource = call("POST", path, params=query, json=body).json()
        assert (resource.get("error") or {}).get("code") not in ("internal_error", "solver_crashed"), resource
        return resource.get("id")

    body, census = EXAMPLES[collection][0], EXAMPLES["/v1/censuses"][0]
    words = own_words([body, census if "census_id" in body else None])
    names = dict(zip(dict.fromkeys(word for role, word in words if role in roles), texts, strict=False))
    body = renamed(body, names) | {"name": "".join(char for char in "".join(texts) if char >= " ")}
    if "census_id" in body:
        body["census_id"] = made("/v1/censuses", renamed(census, names)) or "0"
    rows = body.get("data", {}).get("rows")
    if dataset := rows and call("POST", "/v1/datasets", json=rows).json().get("id"):
        for path in (f"/datasets/{dataset}", f"/v1/datasets/{dataset}/rows?as_uploaded=true"):
            call("GET", path)
    if (id := made(collection, body)) is None:
        return
    page = call("GET", f"{collection.removeprefix('/v1')}/{id}")
    assert page.status_code == 200
    assert "<b>&" not in page.text
    assert "could not be drawn" not in page.text
    for path, operations in DOCUMENT["paths"].items():
        if path.startswith(f"{collection}/{{id}}/") and path in EXAMPLES:
            for accept in FILES:
                call(
                    "POST",
                    path.format(id=id),
                    json=renamed(EXAMPLES[path][0], names),
                    headers={"Accept": accept},
                )
        elif path.startswith(f"{collection}/{{id}}/") and "get" in operations:
            call("GET", path.format(id=id), params={"after": id} if "comparison" in path else {})


@pytest.mark.parametrize("collection", COLLECTIONS)
def test_any_text_gets_a_result_or_a_refusal(client, collection):
    statuses = Counter()

    @settings(
        max_examples=TRIES, phases=[Phase.explicit, Phase.generate], suppress_health_check=list(HealthCheck)
    )
    @example(AWKWARD, ["label"])
    @example(AWKWARD[4:], ["column", "label"])
    @given(TEXTS, st.sampled_from([["label"], ["column"], ["column", "label"]]))
    def check(texts, roles):
        through(client, collection, texts, roles, statuses)

    check()
    assert statuses[True] > statuses[False], "most texts are served, and not merely refused"
    assert client.get("/?all=true").status_code == 200
