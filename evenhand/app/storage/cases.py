"""Cases: the name under which a dataset, a result or a monitor is kept. It is a label, not a permission."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from evenhand.app.storage.definitions import cases, datasets, monitors, resources
from evenhand.app.storage.records import is_id

# In the order in which they hand a case down: the rows that were worked on come before a shared census.
_HOLDERS = (datasets, resources, monitors)
_OWN_ROWS = ("data", "source")


def ids_in(request: Mapping[str, Any]) -> list[str]:
    """The datasets and results that a request builds on, with the user's own rows first."""

    def walk(value: Any, name: str) -> Iterator[str]:
        if isinstance(value, str):
            yield from [value] * (name.endswith("_id") and is_id(value))
        elif isinstance(value, dict):
            for field in sorted(value, key=lambda field: field not in _OWN_ROWS):
                yield from walk(value[field], field)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for item in value:
                yield from walk(item, name)

    return list(dict.fromkeys(walk(dict(request), "")))


def file_new(
    connection: sa.Connection, kind: str, id: str, case: str | None, made_from: Sequence[str]
) -> str | None:
    """Keep what was just stored under `case`, or else under that of what it was made from. Returns which."""
    made_from = list(dict.fromkeys(made_from))
    if kind == "datasets" and made_from:
        connection.execute(
            datasets.update().where(datasets.c.id == id).values(made_from=json.dumps(made_from))
        )
    if case := case or _inherited(connection, made_from):
        ensure(connection, case)
        holder = {"datasets": datasets, "monitors": monitors}.get(kind, resources)
        connection.execute(holder.update().where(holder.c.id == id).values(case_name=case))
    return case


def _inherited(connection: sa.Connection, ids: Sequence[str]) -> str | None:
    for holder in _HOLDERS if ids else ():
        rows = connection.execute(sa.select(holder.c.id, holder.c.case_name).where(holder.c.id.in_(ids)))
        named = {row.id: row.case_name for row in rows if row.case_name}
        if named:
            return str(next(named[id] for id in ids if id in named))
    return None


def saved_from(connection: sa.Connection, ids: Sequence[str]) -> dict[str, list[str]]:
    """For those of `ids` that are saved rows, the model and the dataset that they came from."""
    query = sa.select(datasets.c.id, datasets.c.made_from).where(datasets.c.id.in_(ids))
    rows = connection.execute(query) if ids else ()
    return {row.id: json.loads(row.made_from) for row in rows if row.made_from}


def ensure(connection: sa.Connection, name: str) -> None:
    """A case begins when its name is first used."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    connection.execute(insert(cases).values(name=name, created_at=time.time()).on_conflict_do_nothing())


def locate(connection: sa.Connection, id: str) -> tuple[str, str | None] | None:
    """The kind and the case of whatever has this id."""
    for holder in _HOLDERS if is_id(id) else ():
        kind = holder.c.get("kind", sa.literal(holder.name))
        if row := connection.execute(sa.select(kind, holder.c.case_name).where(holder.c.id == id)).first():
            return row[0], row[1]
    return None


def move(connection: sa.Connection, id: str, case: str | None) -> None:
    for holder in _HOLDERS:
        connection.execute(holder.update().where(holder.c.id == id).values(case_name=case))


def dissolve(connection: sa.Connection, name: str) -> None:
    """Forget a case. Its members stay, under none."""
    for holder in _HOLDERS:
        connection.execute(holder.update().where(holder.c.case_name == name).values(case_name=None))
    connection.execute(cases.delete().where(cases.c.name == name))


def newest_first() -> sa.Select[Any]:
    """Each case with its `member_count` and `updated_at`, when its latest member was made."""
    members = sa.union_all(
        *(
            sa.select(one.c.case_name, one.c.created_at).where(one.c.case_name.is_not(None))
            for one in _HOLDERS
        )
    ).subquery()
    updated_at = sa.func.coalesce(sa.func.max(members.c.created_at), cases.c.created_at).label("updated_at")
    return (
        sa.select(cases, sa.func.count(members.c.case_name).label("member_count"), updated_at)
        .outerjoin(members, members.c.case_name == cases.c.name)
        .group_by(*cases.c)
        .order_by(updated_at.desc(), cases.c.name)
    )
