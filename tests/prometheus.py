"""Prometheus's own checks."""

import shutil
import subprocess

import pytest


def promtool(*arguments, **options):
    if shutil.which("promtool") is None:
        pytest.skip("needs promtool, from Prometheus")
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
