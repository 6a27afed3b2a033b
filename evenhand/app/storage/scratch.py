"""Temporary files that no kill leaves behind: unnamed ones, and folders that go when their owner has."""

import fcntl
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def unnamed_memory() -> int:
    """The descriptor of an empty file that needs no disk, where the system has such."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("evenhand-scratch")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def hold(folder: Path) -> None:
    """Make the folder, and lock it for as long as this process lives."""
    while True:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A sweep may take it between its making and its locking.
        with suppress(FileNotFoundError):
            descriptor = os.open(folder, os.O_RDONLY)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            if os.fstat(descriptor).st_nlink:
                return
            os.close(descriptor)


def sweep(parent: Path) -> None:
    """Remove the folders in `parent` that no process holds."""
    for folder in filter(Path.is_dir, parent.iterdir()):
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
            finally:
                os.close(descriptor)
