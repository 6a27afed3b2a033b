"""The messages between a worker and its solver child: a tag byte, then the content."""

from enum import Enum
from multiprocessing.connection import Connection


class Tag(Enum):
    KIND = b"k"
    INPUT = b"i"
    READY = b"."
    PROGRESS = b"p"
    WARNINGS = b"w"
    MODEL = b"m"
    RESULT = b"r"
    ERROR = b"e"


def send(connection: Connection, tag: Tag, content: bytes = b"") -> None:
    connection.send_bytes(tag.value)
    connection.send_bytes(content)


def receive(connection: Connection) -> tuple[Tag, bytes]:
    return Tag(connection.recv_bytes()), connection.recv_bytes()
