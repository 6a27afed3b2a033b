"""The client itself."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar, overload

import httpx
import polars as pl
from tqdm import tqdm

from evenhand.client import frames
from evenhand.client.answers import Applied, EvenhandError, JobFailed, Problem, Resource, warned
from evenhand.client.calls import call, whole_or_nothing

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


class Client:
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
        key = api_key or os.environ.get("EVENHAND_API_KEY")
        self._http = httpx.Client(
            base_url=f"{url.rstrip('/')}/v1",
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=10),
        )
        self._call = partial(call, self._http, retries)
        self._shows_progress = progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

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

    def get(self, kind: str, id: str) -> Resource:
        return Resource({"kind": kind} | self._call("GET", f"/{kind}/{id}").json())

    def items(self, kind: str, **filters: Any) -> Iterator[Resource]:
        """All that are stored of a kind, newest first, without their results."""
        offset = 0
        while page := self._call(
            "GET", f"/{kind}", query=filters | {"limit": _PAGE, "offset": offset}
        ).json()["items"]:
            yield from (Resource({"kind": kind} | item) for item in page)
            offset += len(page)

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
        self, monitor: Reference, data: Any, *, batch_id: str | None = None, **fields: Any
    ) -> dict[str, Any]:
        """Send a batch to a monitor. With a `batch_id` it counts once, even if your program repeats it."""
        return warned(
            self._post_once(f"/monitors/{_id(monitor)}/observations", {"data": data, **fields}, {}, batch_id)
        )

    @overload
    def apply(self, model: Reference, data: Any, *, to: File, **options: Any) -> Applied[Path]: ...
    @overload
    def apply(self, model: Reference, data: Resource | File, **options: Any) -> Applied[pl.DataFrame]: ...
    @overload
    def apply(self, model: Reference, data: Table, **options: Any) -> Applied[Table]: ...
    def apply(self, model: Reference, data: Any, *, to: File | None = None, **options: Any) -> Applied[Any]:
        """Send rows through a map, a decision rule, a forecast or a post-processor.

        They come back as they were given, with the index and every other column untouched; a path or a
        dataset comes back as Polars. With `to`, they are streamed to that file instead.
        """
        model = model if isinstance(model, Resource) and "request" in model else self.get("jobs", _id(model))
        if model.kind not in _ACTIONS:
            raise ValueError(f"Only {', '.join(_ACTIONS)} take rows, and this is one of the {model.kind}.")
        if "save_as" in options or (options.get("as_uploaded") and to is None):
            raise ValueError("Give `to` with as_uploaded. To store the rows, upload what comes back.")
        with ExitStack() as uploads:
            body = self._body({"data": data, **options}, uploads)
            post = partial(self._call, "POST", f"/{model.kind}/{model.id}/{_ACTIONS[model.kind]}", body=body)
            if to is not None:
                with whole_or_nothing(Path(to)) as file:
                    accept = "*/*" if options.get("as_uploaded") else _file_type(Path(to))
                    return _applied(Path(to), _summary(post(headers={"Accept": accept}, into=file)))
            if "rows" in body["data"] and (isinstance(data, list | dict) or options.get("mode") != "split"):
                summary = post().json()
                if not frames.is_frame(data):
                    return _applied(summary["rows"], summary)
                answer = pl.DataFrame(summary["rows"], infer_schema_length=None, strict=False)
            else:
                with tempfile.TemporaryFile() as file:
                    summary = _summary(post(headers={"Accept": _PARQUET}, into=file))
                    answer = pl.read_parquet(file)
        if not frames.is_frame(data) or model.kind == "forecasts":
            return _applied(frames.like(answer, data), summary)
        rows = answer["_row"] if options.get("mode") == "split" else None
        features = model["request"]["features"] if model.kind == "repair-maps" else []
        changed = frames.changed_columns([feature["name"] for feature in features], answer.columns)
        return _applied(frames.with_changes(data, answer, changed, rows), summary)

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
    return reference.id if isinstance(reference, Resource) else reference


def _file_type(path: Path) -> str:
    if path.suffix.lower() not in _FILE_TYPES:
        raise ValueError(f"Name a file that ends in {', '.join(_FILE_TYPES)}, or give as_uploaded=True.")
    return _FILE_TYPES[path.suffix.lower()]


def _summary(answer: httpx.Response) -> dict[str, Any]:
    return {
        part: json.loads(answer.headers.get(f"Evenhand-{part}", "null")) for part in ("report", "warnings")
    }


def _applied(rows: Table, summary: dict[str, Any]) -> Applied[Table]:
    return Applied(rows, summary.get("report"), warned(summary).get("warnings") or [])
