"""The messages between a process and its child: a tag byte, then the content."""

import socket
from collections.abc import Sequence
from enum import Enum
from multiprocessing.connection import Connection


class Tag(Enum):
    READY = b"."
    TASK = b"t"
    INPUT = b"i"
    PROGRESS = b"p"
    WARNINGS = b"w"
    MODEL = b"m"
    RESULT = b"r"
    ERROR = b"e"


ENDINGS = (Tag.RESULT, Tag.ERROR)


def send(connection: Connection, tag: Tag, content: bytes = b"") -> None:
    connection.send_bytes(tag.value)
    connection.send_bytes(content)


def receive(connection: Connection) -> tuple[Tag, bytes]:
    return Tag(connection.recv_bytes()), connection.recv_bytes()


def send_files(connection: Connection, descriptors: Sequence[int]) -> None:
    """Share open files, which need no name and so are never left behind."""
    with socket.fromfd(connection.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        socket.send_fds(channel, [b"f"], descriptors)


def receive_files(connection: Connection, count: int) -> list[int]:
    with socket.fromfd(connection.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        return socket.recv_fds(channel, 1, count)[1]
