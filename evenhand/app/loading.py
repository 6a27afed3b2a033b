"""Starting a process quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """What is loaded lasts. Looking through it would add a quarter to a start, and later stall requests."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
