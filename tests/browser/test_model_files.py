from playwright.sync_api import expect

import evenhand
from tests.browser.using import as_file, check_page, download, press
from tests.harness import make
from tests.repairs import small_request


def test_a_model_is_downloaded_and_stored_again(page, server):
    made = make(server.client, "repair-maps", small_request(name="Travelling map"))
    page.goto(f"{server.url}/repair-maps/{made['id']}")
    file = download(page, "Download the model", "link")
    assert evenhand.load(file).origin["id"] == made["id"]
    page.get_by_role("link", name="store it").click()
    check_page(page)
    page.get_by_label("Model file").set_input_files(as_file(file.read_bytes()[:200], "cut.evenhand"))
    press(page, "Store the model")
    expect(page.get_by_text("The model file is damaged")).to_be_visible()
    page.get_by_label("Model file").set_input_files(as_file(file.read_bytes(), "map.evenhand"))
    press(page, "Store the model")
    expect(page.get_by_role("heading", name="Travelling map")).to_be_visible()
    assert made["id"] not in page.url
