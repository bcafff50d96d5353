import shutil

import pytest

from tests.support import give_up

QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-quic")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        give_up("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def view(browser):
    """Opens a report with no network. The page must ask for no other file, and raise no error."""
    context, complaints = (
        browser.new_context(offline=True, viewport={"width": 1320, "height": 900}),
        [],
    )

    def open_(report):
        page = context.new_page()
        page.on("pageerror", complaints.append)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on(
            "request", lambda asked: asked.url == report.as_uri() or complaints.append(asked.url)
        )
        page.goto(report.as_uri())
        return page

    yield open_
    context.close()
    assert complaints == []
