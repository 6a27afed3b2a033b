"""The client itself."""

import io
import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload
from urllib.parse import quote

import httpx
import polars as pl
from tqdm import tqdm

from evenhand.client import frames
from evenhand.client.answers import Applied, EvenhandError, JobFailed, Problem, Resource, applied, warned
from evenhand.client.calls import authorization, call, idempotency_key, whole_or_nothing
from evenhand.client.making import Making
from evenhand.client.private import PrivateServer

if TYPE_CHECKING:
    from evenhand.client.local import Model

Table = TypeVar("Table")
File = str | os.PathLike[str]
Reference = Resource | str
"""Something stored, or its id."""

_INLINE_CELLS = 20_000
_POLL_SECONDS = 1
_PAGE = 200
_PARQUET = "application/vnd.apache.parquet"
_FILE_TYPES = {
    ".csv": "text/csv",
    ".parquet": _PARQUET,
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_ACTIONS = {
    "repair-maps": "projections",
    "decision-rules": "decisions",
    "forecasts": "predictions",
    "postprocessors": "scores",
}


class Client(Making):
    """Fields have the API's names. For `data`, give a frame, a list of rows, a path or a dataset.

    `api_key` defaults to `EVENHAND_API_KEY`. `timeout` is the longest silence in one call, in seconds.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 660,
        progress: bool = True,
    ) -> None:
        self.url, self.api_key = url.strip().rstrip("/"), api_key or os.environ.get("EVENHAND_API_KEY")
        self._http = httpx.Client(
            base_url=f"{self.url}/v1",
            headers=authorization(self.api_key),
            timeout=httpx.Timeout(timeout, connect=10),
        )
        self._call = partial(call, self._http, retries)
        self._shows_progress = progress
        self._server: PrivateServer | None = None

    @classmethod
    def private(cls, *, progress: bool = True) -> Self:
        """Start a server for this client alone, as for a notebook or a test.

        It stops, and all that it stored is deleted, when the client is closed or this process ends.
        """
        server = PrivateServer()
        client = cls(server.url, server.api_key, retries=1, progress=progress)
        client._server = server
        return client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()
        if self._server is not None:
            self._server.stop()

    def upload(self, table: Any, **options: Any) -> Resource:
        """Store a frame or a file as a dataset. `options` are the route's, such as `name` or `columns`."""
        is_frame = frames.is_frame(table)
        with tempfile.TemporaryFile() if is_frame else open(table, "rb") as file:
            if is_frame:
                frames.to_polars(table).write_parquet(file, compression="lz4")
            else:
                options.setdefault("name", Path(table).name[:200])
            answer = self._call("POST", "/datasets", query=options, upload=file, is_repeatable=False)
        return warned(Resource(answer.json(), kind="datasets"))

    def make(self, kind: str, /, *, wait: bool = True, **fields: Any) -> Resource:
        """Make a resource, such as `make("audits", data=frame, ...)`, and wait for it. Raises `JobFailed`."""
        query = {"wait": _POLL_SECONDS} if wait and kind != "monitors" else {}
        resource = Resource(self._post_once(f"/{kind}", fields, query, None), kind=kind)
        return self.wait(resource) if wait else resource

    def wait(self, job: Reference) -> Resource:
        """A job once it has succeeded. An interrupt leaves it running."""
        resource = job if isinstance(job, Resource) else self.get("jobs", job)
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(
            total=1,
            desc=resource.kind,
            bar_format=layout,
            leave=False,
            delay=0.5,
            miniters=0,
            disable=not self._shows_progress,
        ) as bar:
            while resource.get("status") in ("queued", "running"):
                resource = Resource(
                    self._call("GET", f"/jobs/{resource.id}", query={"wait": _POLL_SECONDS}).json()
                )
                bar.update(resource["progress"] - bar.n)
        if resource.get("status") in ("failed", "cancelled"):
            raise JobFailed(resource)
        return warned(resource)

    def get(self, kind: str, id: Reference) -> Resource:
        return Resource({"kind": kind} | self._call("GET", f"/{kind}/{_id(id)}").json())

    def items(self, kind: str, **filters: Any) -> Iterator[Resource]:
        """All that are stored of a kind, newest first, without their results.

        Each that stays stored comes once, whatever is made or deleted meanwhile.
        """
        offset, total, seen = 0, 0, set()
        while True:
            page = self._call("GET", f"/{kind}", query=filters | {"limit": _PAGE, "offset": offset}).json()
            # Those not yet seen have moved up the list by no more than it has shrunk.
            shrunk, total = min(total - page["total"], offset), page["total"]
            if shrunk > 0:
                offset -= shrunk
                continue
            if not page["items"]:
                return
            offset += len(page["items"])
            for item in page["items"]:
                if item["id"] not in seen:
                    seen.add(item["id"])
                    yield Resource({"kind": kind} | item)

    def cancel(self, job: Reference) -> None:
        self._call("POST", f"/jobs/{_id(job)}/cancel")

    def delete(self, resource: Resource) -> None:
        """It is no error if it has gone already."""
        try:
            self._call("DELETE", f"/{resource.kind}/{resource.id}")
        except Problem as problem:
            if problem.status != httpx.codes.NOT_FOUND:
                raise

    def rows(self, dataset: Reference) -> pl.DataFrame:
        with tempfile.TemporaryFile() as file:
            self._call("GET", f"/datasets/{_id(dataset)}/rows", headers={"Accept": _PARQUET}, into=file)
            return pl.read_parquet(file)

    def report(self, resource: Resource) -> str:
        """The result as one HTML page that needs nothing else."""
        return self._call("GET", f"/{resource.kind}/{resource.id}/report").text

    def screen(self, data: Any, **fields: Any) -> dict[str, Any]:
        """Which columns differ between groups."""
        with ExitStack() as uploads:
            return warned(
                self._call("POST", "/screenings", body=self._body({"data": data, **fields}, uploads)).json()
            )

    def observe(
        self, monitor: Reference, data: Any, *, batch_id: str | int | date | None = None, **fields: Any
    ) -> dict[str, Any]:
        """Send a batch to a monitor. With a `batch_id` it counts once, even if your program repeats it."""
        key = None if batch_id is None or batch_id == "" else idempotency_key(batch_id)
        return warned(
            self._post_once(f"/monitors/{_id(monitor)}/observations", {"data": data, **fields}, {}, key)
        )

    def download_model(self, model: Reference, to: File | None = None) -> "Model":
        """A map, a rule, a post-processor or a forecaster, to apply here. `to` also saves its file."""
        from evenhand.client.local import Model

        model = self._model(model)
        downloaded = Model(self._call("GET", f"/{model.kind}/{model.id}/model").content)
        if to is not None:
            downloaded.save(to)
        return downloaded

    def upload_model(self, model: "Model | File", **options: Any) -> Resource:
        """Store a model, or its file, on this server. `options` are the route's: `name` and `case`."""
        with open(model, "rb") if isinstance(model, str | os.PathLike) else io.BytesIO(bytes(model)) as file:
            answer = self._call("POST", "/models", query=options, upload=file, is_repeatable=False)
        return warned(Resource(answer.json()))

    @overload
    def apply(self, model: Reference, data: Any, *, to: File, **options: Any) -> Applied[Path]: ...
    @overload
    def apply(self, model: Reference, data: Any, *, save_as: str, **options: Any) -> Applied[Resource]: ...
    @overload
    def apply(self, model: Reference, data: Resource | File, **options: Any) -> Applied[pl.DataFrame]: ...
    @overload
    def apply(self, model: Reference, data: Table, **options: Any) -> Applied[Table]: ...
    def apply(self, model: Reference, data: Any, *, to: File | None = None, **options: Any) -> Applied[Any]:
        """Send rows through a map, a decision rule, a forecast or a post-processor.

        They come back as they were given, with the index and every other column untouched; a path or a
        dataset comes back as Polars. With `to`, they are streamed to that file instead, and with `save_as`
        they are stored as a dataset.
        """
        model, rows, is_split = self._model(model), frames.as_rows(data), options.get("mode") == "split"
        is_saved = options.get("save_as") is not None
        if options.get("as_uploaded") and to is None:
            raise ValueError("Give `to` with as_uploaded.")
        if is_saved and to is not None:
            raise ValueError("Give `to` or save_as, and not both.")
        with ExitStack() as uploads:
            body = self._body({"data": data if rows is None else rows, **options}, uploads)
            path = f"/{model.kind}/{model.id}/{_ACTIONS[model.kind]}"
            post = partial(self._call, "POST", path, body=body, is_repeatable=not is_saved)
            if to is not None:
                with whole_or_nothing(Path(to)) as file:
                    accept = "*/*" if options.get("as_uploaded") else _file_type(Path(to))
                    return _applied(Path(to), _summary(post(headers={"Accept": accept}, into=file)))
            if is_saved:
                summary = post().json()
                return _applied(Resource(summary["dataset"], kind="datasets"), summary)
            if rows is not None:
                summary = post().json()
                rows = (
                    summary["rows"]
                    if model.kind == "forecasts"
                    else _own_rows(model, rows, summary["rows"], options)
                )
                return _applied(
                    rows[0] if frames.wants_one_row(data, model.kind, options.get("mode")) else rows, summary
                )
            if "rows" in body["data"] and not is_split:
                summary = post().json()
                answer = pl.DataFrame(summary["rows"], infer_schema_length=None, strict=False)
            else:
                with tempfile.TemporaryFile() as file:
                    summary = _summary(post(headers={"Accept": _PARQUET}, into=file))
                    answer = pl.read_parquet(file)
        if not frames.is_frame(data) or model.kind == "forecasts":
            return _applied(frames.like(answer, data), summary)
        new, copies = _written(model, frames.names(data), answer.columns, options)
        places = answer["_row"].to_numpy() if is_split else None
        return _applied(frames.with_changes(data, [answer[name] for name in new], places, copies), summary)

    def _model(self, model: Reference) -> Resource:
        model = model if isinstance(model, Resource) and "request" in model else self.get("jobs", model)
        if model.kind not in _ACTIONS:
            raise ValueError(f"Only {', '.join(_ACTIONS)} are models, and this is one of the {model.kind}.")
        return model

    def _post_once(
        self, path: str, fields: Mapping[str, Any], query: Mapping[str, Any], key: str | None
    ) -> Any:
        """A repeat under the caller's own key must have the same body, so then no frame is uploaded."""
        with ExitStack() as uploads:
            body = self._body(fields, None if key else uploads)
            headers = {"Idempotency-Key": key or uuid.uuid4().hex}
            return self._call("POST", path, query=query, body=body, headers=headers).json()

    def _body(self, value: Any, uploads: ExitStack | None, name: str | None = None) -> Any:
        """The request as JSON. A large table is uploaded, and deleted when `uploads` closes."""
        if isinstance(value, Resource):
            return {"dataset_id": value.id} if name == "data" else value.id
        if name == "data" and not isinstance(value, Mapping):
            return self._table(value, uploads)
        if isinstance(value, Mapping) and name != "data":
            # Under these, the keys are the user's own words.
            is_fields = name not in ("groups", "shares", "variables", "objective")
            return {
                key: self._body(inner, uploads, key) if is_fields else inner for key, inner in value.items()
            }
        if isinstance(value, list | tuple) and name in ("features", "tables"):
            return [self._body(inner, uploads) for inner in value]
        return value

    def _table(self, table: Any, uploads: ExitStack | None) -> dict[str, Any]:
        if isinstance(table, list):
            return {"rows": table}
        if frames.is_frame(table) and (uploads is None or table.shape[0] * table.shape[1] <= _INLINE_CELLS):
            return {"rows": json.loads(frames.to_polars(table).write_json())}
        if uploads is None:
            raise ValueError("To send a file with a batch_id, upload it once and give the dataset.")
        dataset = self.upload(table)
        uploads.callback(self._discard, dataset)
        return {"dataset_id": dataset.id}

    def _discard(self, dataset: Resource) -> None:
        try:
            self.delete(dataset)
        except EvenhandError as error:
            warned(
                {
                    "warnings": [
                        {
                            "code": "upload_kept",
                            "message": f"The dataset {dataset.id} is still stored: {error}",
                        }
                    ]
                }
            )


def _id(reference: Reference) -> str:
    return quote(reference.id if isinstance(reference, Resource) else str(reference), safe="")


def _file_type(path: Path) -> str:
    if path.suffix.lower() not in _FILE_TYPES:
        raise ValueError(f"Name a file that ends in {', '.join(_FILE_TYPES)}, or give as_uploaded=True.")
    return _FILE_TYPES[path.suffix.lower()]


def _summary(answer: httpx.Response) -> dict[str, Any]:
    return {
        part: json.loads(answer.headers.get(f"Evenhand-{part}", "null")) for part in ("report", "warnings")
    }


def _written(
    model: Resource, own: list[str], answered: list[str], options: Mapping[str, Any]
) -> tuple[list[str], dict[str, str]]:
    """The columns of an answer that the model changed or added, and those of them that are copies."""
    features = model["request"]["features"] if model.kind == "repair-maps" else []
    repaired = frames.repaired_columns([feature["name"] for feature in features], own)
    copies = {f"{name}_original": name for name in repaired} if options.get("keep_original") else {}
    return [name for name in answered if name in repaired or name not in own], copies


def _own_rows(
    model: Resource, given: list[dict[str, Any]], answered: list[dict[str, Any]], options: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The user's rows with the model's changes, so that no other value has been through JSON."""
    own = list(dict.fromkeys(str(name) for row in given for name in row))
    new, copies = _written(model, own, list(answered[0]), options)
    before = [given[row["_row"]] for row in answered] if options.get("mode") == "split" else given
    return [
        row | {name: row.get(copies[name]) if name in copies else answer[name] for name in new}
        for row, answer in zip(before, answered, strict=True)
    ]


def _applied(rows: Table, summary: dict[str, Any]) -> Applied[Table]:
    return applied(rows, summary.get("report"), summary.get("warnings"))
