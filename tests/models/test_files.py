"""Model files: what they hold, who may have one, and what is refused."""

import gzip
import io
import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenhand
from evenhand.client import Client, EvenhandWarning, Problem
from evenhand.client.calls import to_json
from evenhand.client.local import Model
from evenhand.models import files
from evenhand.models.files import read_model, write_model
from tests.harness import ROOT, Deployment, refusal
from tests.models.zoo import PEOPLE, ROW_MODELS, nearly


def repacked(content, changes):
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for name, member in members.items():
            new.writestr(name, changes[name](member) if name in changes else member)
    return buffer.getvalue()


def manifest_with(**fields):
    return {"evenhand.json": lambda old: json.dumps(json.loads(old) | fields)}


def rewritten(model, arrays=None, **resource):
    """With a checksum that holds."""
    file = read_model(io.BytesIO(bytes(model)), evenhand.__version__)
    bundle = replace(file.bundle, arrays=file.bundle.arrays | (arrays or {}))
    return write_model(file.kind, bundle, file.resource | resource, evenhand.__version__)


@pytest.mark.parametrize("name", ROW_MODELS)
def test_a_stored_file_is_the_same_model_with_its_result_and_origin(client, remote, zoo, name):
    made, model, options = zoo[name]
    stored = remote.upload_model(model)
    assert stored.id != made.id and (stored["status"], stored["progress"]) == ("succeeded", 1)
    for part in ("kind", "name", "warnings", "request", "result"):
        assert stored[part] == made[part]
    assert stored["provenance"]["imported"]["checksum"] == model.checksum
    assert (model.origin["id"], model.origin["tables"]) == (made.id, made["provenance"]["tables"])
    assert bytes(remote.download_model(stored)) == bytes(model)
    rows = PEOPLE.head(200).to_dicts()
    assert remote.apply(stored, rows, **options) == remote.apply(made, rows, **options)


def test_a_rule_needs_nothing_else_of_the_server_that_made_it(client, zoo):
    content = rewritten(zoo["rule"][1], request=zoo["rule"][1].request | {"census_id": "0" * 24})
    answer = client.post("/v1/models", params={"name": "Moved"}, files={"file": ("rule.evenhand", content)})
    assert (answer.status_code, answer.json()["name"]) == (201, "Moved")
    location = answer.headers["location"]
    for path in (location.removeprefix("/v1"), f"{location}/report"):
        assert "Moved" in client.get(path).text


def test_loading_repeats_the_models_warnings(zoo, tmp_path):
    made, model, _ = zoo["scorer"]
    with pytest.warns(EvenhandWarning, match="uses_group"):
        loaded = evenhand.load(model.save(tmp_path / "scorer.evenhand"))
    assert (loaded.warnings, loaded.checksum) == (made["warnings"], model.checksum)


def test_bad_files_are_refused_alike_here_and_on_a_server(client, zoo):
    model = zoo["capped map"][1]
    good, transitions = bytes(model), "arrays/transitions.npy"
    cases = [
        ("not_a_model", b""),
        ("not_a_model", b"id,score\n1,2\n"),
        ("damaged_model", good[: len(good) // 2]),
        ("damaged_model", repacked(good, {transitions: lambda old: old[:-1] + bytes([old[-1] ^ 1])})),
        (
            "damaged_model",
            repacked(good, {"resource.json": lambda old: old.replace(b"warnings", b"warningz")}),
        ),
        ("damaged_model", repacked(good, manifest_with(kind="decision-rules"))),
        ("damaged_model", rewritten(model, {"transitions": np.ones((1, 2, 2))})),
        ("damaged_model", rewritten(model, {"source_mass": np.array(["a"])})),
        ("damaged_model", rewritten(model, warnings=[{"code": 1}])),
        ("later_release", repacked(good, manifest_with(format=2))),
        ("later_release", repacked(good, manifest_with(release="99.0.0"))),
        ("unpacks_too_far", repacked(good, {transitions: lambda old: bytes(40 << 20)})),
    ]
    before = client.get("/v1/repair-maps").json()["total"]
    for code, content in cases:
        with pytest.raises(Problem) as refused:
            Model(content)
        assert refused.value.code == code
        assert (
            refusal(client.post("/v1/models", content=content), refused.value.status) == refused.value.detail
        )
    assert "description" in refusal(
        client.post("/v1/models", content=rewritten(model, result={"tv_after": 0}))
    )
    assert client.get("/v1/repair-maps").json()["total"] == before


def test_a_changed_byte_is_refused_or_changes_nothing(zoo):
    model = zoo["scorer"][1]

    @settings(max_examples=300)
    @given(st.integers(0, len(bytes(model)) - 1), st.integers(1, 255))
    def load(at, flipped):
        content = bytearray(bytes(model))
        content[at] ^= flipped
        try:
            loaded = Model(bytes(content))
        except Problem as problem:
            assert problem.status in (413, 422)
        else:
            assert (loaded.checksum, loaded.warnings) == (model.checksum, model.warnings)

    load()


def test_a_model_that_packs_very_well_is_still_readable(zoo, monkeypatch):
    monkeypatch.setattr(files, "FREELY_UNPACKED_MB", 0)
    assert Model(rewritten(zoo["scorer"][1], {"spare": np.zeros(100_000)})).kind == "postprocessors"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1", "format-1-sqlite", "format-2-sqlite"])
def test_released_models_download_and_give_their_old_draws(tmp_path, remote, name):
    released = ROOT / "tests" / "released"
    recorded, compared = json.loads(gzip.decompress((released / f"{name}.json.gz").read_bytes())), 0
    with Deployment(tmp_path) as old:
        old.data_dir.mkdir()
        (old.data_dir / "evenhand.db").write_bytes(gzip.decompress((released / f"{name}.db.gz").read_bytes()))
        old.serve("--no-worker")
        key = recorded.get("headers", {}).get("Authorization", "").removeprefix("Bearer ")
        with Client(old.url, key) as source:
            for method, path, body, answer in recorded["calls"]:
                if method != "POST" or not (found := re.fullmatch(r"/v1/[\w-]+/(\w+)/\w+", path)):
                    continue
                model, options = source.download_model(found[1]), dict(body)
                data = options.pop("data")
                table = data["rows"] if "rows" in data else source.rows(data["dataset_id"])
                rows = model.apply(table, **options).rows
                rows = json.loads(to_json(rows.to_dicts())) if isinstance(rows, pl.DataFrame) else rows
                assert rows == nearly(answer["rows"]), (path, options)
                assert remote.upload_model(model).result == model.result
                compared += 1
    assert compared >= 8


@pytest.mark.slow
def test_only_a_writer_may_download_and_each_download_is_logged(deployment, zoo):
    writer, auditor = deployment.key("writer"), deployment.key("auditor", "auditor")
    deployment.serve("--no-worker")
    client, content = deployment.client, bytes(zoo["rule"][1])
    assert client.post("/v1/models", content=content, headers=auditor).status_code == 403
    path = client.post("/v1/models", content=content, headers=writer).headers["location"]
    assert "writer" in refusal(client.get(f"{path}/model", headers=auditor), 403)
    assert [client.get(f"{path}/model", headers=writer).content for _ in range(2)] == [content] * 2
    log = client.get("/v1/access-log", headers=writer).json()["items"]
    assert [entry["key_name"] for entry in log if entry["action"] == "downloaded"] == ["writer"] * 2
