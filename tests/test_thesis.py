"""`make thesis`, in its quick form."""

import re
import subprocess
import sys

import pytest

from tests.harness import ROOT

pytestmark = pytest.mark.slow


def thesis(folder, data):
    command = [sys.executable, "-m", "examples.thesis", "--quick", "--out", folder, "--data", data]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    return run.stdout


def test_every_figure_on_the_page_is_drawn_and_the_published_values_are_reproduced(tmp_path, shared):
    printed = thesis(tmp_path, shared / "data")
    shown = re.findall(r"\(thesis/(\w+\.png)\)", (ROOT / "docs" / "thesis.md").read_text())
    assert sorted(shown) == sorted(path.name for path in tmp_path.iterdir())
    assert "| education_num | 0.0710 | 0.1187 |" in printed
    assert "| hours_per_week | 0.1819 | 0.1222 |" in printed

    def adult(method):
        return map(float, re.search(rf"\| sex \| {method} \| draw \| (\S+) \| (\S+) ", printed).groups())

    (impact, accuracy), (repaired_impact, repaired_accuracy) = adult("Origin"), adult("Λ = 0.001")
    assert repaired_impact > impact + 0.1
    assert accuracy - 0.03 < repaired_accuracy < accuracy


def test_an_experiment_without_its_data_is_skipped_with_where_to_get_it(tmp_path, capsys):
    from examples.thesis.__main__ import Setup, run

    run("adult", Setup(None, tmp_path, is_quick=True), tmp_path)
    assert re.search("Skipped: .*adult.data is missing.*UCI", capsys.readouterr().out)
