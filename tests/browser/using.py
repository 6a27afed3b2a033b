"""Using pages as a person would, and checking that anyone could."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

WIDE, PHONE = {"width": 1200, "height": 900}, {"width": 390, "height": 800}

# What runs past the screen's edge, or is cut off inside a box that scrolls sideways. A dataset's preview may.
_CLIPPED = """() => [document.documentElement, ...document.querySelectorAll(".scroll:not(:has(.preview))")]
  .filter((box) => box.checkVisibility() && box.scrollWidth > box.clientWidth + 1)
  .map((box) => box.ariaLabel ?? box.tagName)"""


def as_file(content, name="people.csv"):
    """A data frame, bytes or a path, as `set_input_files` takes it."""
    if hasattr(content, "read_bytes"):
        return content
    buffer = content if isinstance(content, bytes) else content.write_csv().encode()
    return {"name": name, "mimeType": "application/octet-stream", "buffer": buffer}


def start(page, server, table, form):
    """Upload a table from the home page, and open the form with this title."""
    page.goto(server.url)
    page.get_by_label("Start with a table").set_input_files(as_file(table))
    press(page, "Upload")
    expect(page.get_by_role("region", name="Preview")).to_be_visible()
    page.get_by_text("Or choose a tool").click()
    page.locator("#tools a.card", has=page.get_by_text(form, exact=True)).click()


def ask(page, server, question, answer):
    """From the home page, by a question and what one knows, to a form."""
    page.goto(server.url)
    page.get_by_role("link", name=question).click()
    page.get_by_role("link", name=answer).first.click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tick(page, group, name):
    page.get_by_role("group", name=group).get_by_label(name, exact=True).check()


def download(page, name, role="button"):
    with page.expect_download() as started:
        page.get_by_role(role, name=name).click()
    return started.value.path()


def check_page(page, in_dark_too=False):
    """Nothing is clipped at 390 px, and axe-core has no serious finding. Folded parts are opened first."""
    page.wait_for_load_state()
    page.evaluate("() => document.querySelectorAll('details').forEach((part) => (part.open = true))")
    page.set_viewport_size(PHONE)
    clipped = page.evaluate(_CLIPPED)
    page.set_viewport_size(WIDE)
    assert clipped == [], f"clipped on a phone: {clipped}"
    # A chart is one labelled image, so its thousands of marks need no looking at.
    context = {"exclude": [["figure svg"]]}
    found = Axe().run(page, context=context).response["violations"]
    if in_dark_too:
        # Only colours differ.
        page.emulate_media(color_scheme="dark")
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") != "rgb(255, 255, 255)"
        found += Axe().run(page, context=context, options={"runOnly": ["cat.color"]}).response["violations"]
        page.emulate_media(color_scheme="light")
    serious = [(f["id"], f["nodes"][0]["html"]) for f in found if f["impact"] in ("serious", "critical")]
    assert serious == [], serious


def charts(page):
    """The titles of the charts, each of which must have a table behind it."""
    expect(page.locator("figure").first).to_be_visible()
    page.wait_for_load_state()
    assert page.locator("figure:has(svg):has(table tbody tr)").count() == page.locator("figure").count()
    return page.locator("figure h3").all_text_contents()
