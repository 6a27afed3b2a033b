"""The manual's code blocks."""

import re
import subprocess
import sys

from tests.harness import ROOT

README = ROOT / "README.md"


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL))


def run_python(page, url, folder, python=sys.executable):
    """What a page's Python prints."""
    code = blocks(page, "python").replace("http://127.0.0.1:8000", url)
    run = subprocess.run([python, "-c", code], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-2000:]
    return run.stdout
