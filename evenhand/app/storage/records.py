"""Ids, times and pages, as every stored record has them."""

import re
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from evenhand.app.schema import Paging

_ID = re.compile(r"[0-9a-f]{24}")


def new_id() -> str:
    return secrets.token_hex(12)


def is_id(text: str) -> bool:
    """Whether the text could be an id. Other text is kept from the database, which may refuse it."""
    return _ID.fullmatch(text) is not None


def to_datetime(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def read_page(
    connection: sa.Connection, query: sa.Select[Any], paging: Paging
) -> tuple[Sequence[sa.Row[Any]], int]:
    """One page of an ordered query, and the number of rows in all."""
    total = connection.execute(sa.select(sa.func.count()).select_from(query.order_by(None).subquery()))
    return connection.execute(query.limit(paging.limit).offset(paging.offset)).all(), total.scalar_one()
