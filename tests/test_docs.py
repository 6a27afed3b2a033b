"""The manual's `bash` blocks run. Blocks marked `sh` need more than a server, and do not."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import ROOT, Deployment, make, upload
from tests.manual import README, blocks, run_python

PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")], ids=lambda page: page.name)
def test_a_pages_commands_run(page, server, tmp_path):
    strict = 'set -euo pipefail; curl() { command curl --fail-with-body "$@"; }\n'
    commands = strict + blocks(page, "bash").replace("http://127.0.0.1:8000", server.url)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-c", commands], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-2000:]
    assert run.stdout
    assert '"status":"failed"' not in run.stdout


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_new_kind_of_job_in_the_architecture_page_is_one_folder_and_one_line(tmp_path):
    package = shutil.copytree(ROOT / "evenhand", tmp_path / "evenhand")
    page = (ROOT / "docs" / "architecture.md").read_text()
    for name, text in re.findall(r"^`(totals/.*?)`\n\n```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        (package / "app" / "features" / name).parent.mkdir(exist_ok=True)
        (package / "app" / "features" / name).write_text(text)
    registry = package / "app" / "registry.py"
    registry.write_text(registry.read_text().replace('    "datasets",\n', '    "datasets",\n    "totals",\n'))

    command = ("env", f"PYTHONPATH={tmp_path}", sys.executable, "-m", "evenhand")
    with Deployment(tmp_path, command=command, job_slots=1) as deployment:
        deployment.serve()
        client = deployment.client
        data = upload(client, "a,b\n400,x\n,y\n31,z\n")
        form = f"/datasets/{data['dataset_id']}/total"
        assert form in client.get(f"/datasets/{data['dataset_id']}").text
        assert 'data-path="/v1/totals"' in client.get(form).text
        total = make(client, "totals", {"data": data, "value": "a"})
        assert total["result"] == {"total": 431}
        for path in (f"/totals/{total['id']}", f"/v1/totals/{total['id']}/report"):
            assert ">431<" in client.get(path).text


def test_the_python_page_runs(server, tmp_path):
    assert float(run_python(ROOT / "docs" / "client.md", server.url, tmp_path).split()[0]) == pytest.approx(
        0.75
    )


def test_the_readmes_example_prints_what_it_shows(server, tmp_path):
    assert run_python(README, server.url, tmp_path) == blocks(README, "text")
