"""A real browser."""

import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = os.environ.get("MUX_TEST_BROWSER") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not found:
        pytest.skip("no Chromium was found; install one, or name it in MUX_TEST_BROWSER")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=found, args=["--disable-background-networking", "--disable-component-update"]
        )


@pytest.fixture
def visit(browser):
    """Open a report in a new tab. The tabs of one test share their storage, and no page may throw."""
    contexts, faults = {}, []

    def open_page(path, phone=False):
        size = {"width": 390, "height": 760} if phone else {"width": 1300, "height": 800}
        if phone not in contexts:
            contexts[phone] = browser.new_context(viewport=size, has_touch=phone, is_mobile=phone)
        page = contexts[phone].new_page()
        page.on("pageerror", lambda fault: faults.append(fault))
        page.goto(path.as_uri())
        page.evaluate("document.getElementById('explorer').scrollIntoView()")
        return page

    yield open_page
    for context in contexts.values():
        context.close()
    assert not faults
