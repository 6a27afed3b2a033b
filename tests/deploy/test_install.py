"""Evenhand runs when installed outside the checkout: by the Dockerfile, from a wheel, and from git."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.harness import ROOT, Deployment, make
from tests.manual import README, blocks, run_python
from tests.repairs import column, project, small_request

pytestmark = pytest.mark.slow

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instructions(name):
    return re.findall(rf"^{name} +(.*)", DOCKERFILE, re.MULTILINE)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The `bin` of a new environment, after the Dockerfile's own copy and install steps."""
    folder = tmp_path_factory.mktemp("image")
    run(sys.executable, "-m", "venv", folder / "env")
    (folder / "work").mkdir()
    for *sources, target in map(str.split, instructions("COPY")):
        for source in sources:
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(
                ROOT / source, folder / "work" / target
            )
    python, *install = shlex.split(instructions("RUN")[0])
    run(folder / "env" / "bin" / python, *install, cwd=folder / "work")
    shutil.rmtree(folder / "work")
    return folder / "env" / "bin"


def check_service(client):
    repair_map = make(client, "repair-maps", small_request())
    assert column(project(client, repair_map, [{"score": 10}]))[0] in (10, 20, 30, 40)
    assert "<svg" in client.get(f"/repair-maps/{repair_map['id']}").text
    for path in ("/static/main.js", "/docs/assets/swagger-ui.css"):
        assert client.get(path).status_code == 200


@pytest.fixture(autouse=True)
def without_the_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def test_the_compose_files_commands_start_a_service_on_postgresql(image, postgres_deployment):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    deployment, port = postgres_deployment, str(postgres_deployment.port)
    deployment.command = [image / json.loads(instructions("ENTRYPOINT")[0])[0]]
    assert services["api"]["command"] == [
        *json.loads(instructions("CMD")[0])[:1],
        "--no-worker",
        *json.loads(instructions("CMD")[0])[1:],
    ]
    # On loopback and a free port, so that the test opens nothing to the network.
    serve = [{"8000": port, "0.0.0.0": "127.0.0.1"}.get(word, word) for word in services["api"]["command"]]
    deployment.client.headers.update(deployment.key("first"))
    for command in (serve, services["worker"]["command"]):
        deployment.ready(deployment.start(*command))
    python, *probe = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2].replace("8000", port))
    run(image / python, *probe)
    check_service(deployment.client)


def test_a_wheel_and_git_install_the_same_files_and_serve_the_readmes_example(image, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    pip, installed = (image / "python", "-m", "pip"), []
    for package in (f"git+{ROOT.as_uri()}", *tmp_path.glob("*.whl")):
        run(*pip, "install", "--force-reinstall", "--no-deps", "--no-compile", package)
        installed.append(
            re.findall(r"^  (evenhand/.*)", run(*pip, "show", "--files", "evenhand"), re.MULTILINE)
        )
    from_git, from_wheel = installed
    assert "evenhand/cli.py" in from_git
    assert from_git == from_wheel, "commit the package's new or removed files"
    with Deployment(tmp_path, command=[image / "evenhand"], job_slots=1) as deployment:
        deployment.serve()
        check_service(deployment.client)
        assert run_python(README, deployment.url, tmp_path, image / "python") == blocks(README, "text")


def test_the_light_wheel_runs_the_manual_with_none_of_the_servers_libraries(server, tmp_path):
    skinny = ROOT / "packaging" / "skinny"
    light, whole = (
        tomllib.loads((root / "pyproject.toml").read_text())["project"] for root in (skinny, ROOT)
    )
    assert set(light["dependencies"]) < set(whole["dependencies"])
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, skinny)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    install = ("install", "--no-compile", "-c", ROOT / "constraints.txt", *tmp_path.glob("*.whl"))
    run(sys.executable, "-m", "pip", "--python", python, *install)
    assert run_python(ROOT / "docs" / "models.md", server.url, tmp_path, python)
    code = (
        "import importlib.util as u, evenhand.simulators, evenhand.client.local; "
        "print([n for n in 'evenhand.app pydantic sqlalchemy cvxpy pyarrow'.split() if u.find_spec(n)])"
    )
    assert run(python, "-c", code, cwd=tmp_path) == "[]\n"


def test_compose_accepts_the_file_but_only_with_a_password():
    standalone = shutil.which("docker-compose")
    if standalone is None and not (
        shutil.which("docker")
        and subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    ):
        pytest.skip("needs docker compose or docker-compose")
    command = [*([standalone] if standalone else ["docker", "compose"]), "config"]
    given = {"POSTGRES_PASSWORD": "chosen", "EVENHAND_PUBLIC_URL": "https://fair.example"}
    config = yaml.safe_load(run(*command, cwd=ROOT, env=os.environ | given))
    assert config["services"]["worker"]["environment"]["PGPASSWORD"] == "chosen"
    assert config["services"]["api"]["environment"]["EVENHAND_PUBLIC_URL"] == "https://fair.example"
    assert [f"EVENHAND_DATA_DIR={volume}" for volume in instructions("VOLUME")] == instructions("ENV")
    unset = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"POSTGRES_PASSWORD": ""}, capture_output=True, text=True
    )
    assert unset.returncode != 0
    assert "POSTGRES_PASSWORD" in unset.stderr
