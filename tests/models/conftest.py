import warnings

import pytest

from evenhand.client import Client, EvenhandWarning
from tests.models.zoo import make_models


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvenhandWarning)
        yield


@pytest.fixture(scope="session")
def remote(server):
    with Client(server.url, progress=False) as client:
        yield client


@pytest.fixture(scope="session")
def zoo(remote):
    """By name: a stored model, the same downloaded, and the options that it needs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvenhandWarning)
        return {
            name: (made, remote.download_model(made), options) for name, made, options in make_models(remote)
        }
