import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def server(new_server):
    """The browser's own, so that no API test's names turn up on its pages."""
    with new_server() as deployment:
        yield deployment


@pytest.fixture(scope="session")
def client(server):
    return server.client


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs a browser: put chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """A page that fails its test on a console error or a request to another host."""
    faults = []

    def check_console(message):
        # Chromium logs every refusal by the API, which is how forms learn of bad input.
        is_refusal = any(f"status of {status}" in message.text for status in (401, 409, 422))
        if message.type == "error" and not is_refusal:
            faults.append(f"{message.text} {message.location}")

    def check_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "blob:", "data:", "file:")):
            faults.append(request.url)

    with browser.new_context(viewport={"width": 1200, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(20_000)
        page.on("console", check_console)
        page.on("pageerror", faults.append)
        page.on("request", check_request)
        page.on(
            "dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else faults.append(dialog)
        )
        yield page
    assert faults == []
