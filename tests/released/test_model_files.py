"""A model file that any release wrote opens in every later one, and gives what it gave.

`model-files-1/` holds files of format 1, of every kind. Its `answers.json.gz` has, for each, some rows with
the options that they were sent with and the server's answer. Never regenerate them: add a folder.
"""

import gzip
import json
from pathlib import Path

import pytest

import evenhand
from evenhand.client import Client
from evenhand.models.kinds import KINDS
from tests.models.zoo import nearly

FOLDER = Path(__file__).parent / "model-files-1"
ANSWERS = json.loads(gzip.decompress((FOLDER / "answers.json.gz").read_bytes()))

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")


def test_every_kind_has_a_file():
    assert {evenhand.load(FOLDER / name).kind for name in ANSWERS} == set(KINDS)


@pytest.mark.parametrize("name", ANSWERS)
def test_it_gives_its_old_rows_here_and_on_a_server(server, name):
    recorded, model = ANSWERS[name], evenhand.load(FOLDER / name)
    assert model.checksum == recorded["checksum"]
    data, options = recorded["data"], recorded["options"]
    with Client(server.url, progress=False) as client:
        stored = client.upload_model(FOLDER / name)
        for applied in (model.apply(data, **options), client.apply(stored, data, **options)):
            assert applied.rows == nearly(recorded["rows"])
            assert {warning["code"] for warning in applied.warnings} >= set(recorded["warnings"])
        assert stored.id in client.report(stored)
