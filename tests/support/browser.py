"""Opening reports in Chromium. With BREEDER_TEST_SCREENSHOTS=FOLDER, each is also photographed."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

WIDTHS, _TABLET = (390, 1280), 768
# What a reader cannot see: beyond the window's edges, or in a box that has to be scrolled.
_CUT_OFF = """var box = (one) => one.getBoundingClientRect();
var edge = (one) => (one.closest(".wide") ? box(one.closest(".wide")).right + 1 : innerWidth);
[...document.querySelectorAll("td, th, svg, svg text, pre, p, li, select, input")]
  .filter((one) => one.checkVisibility())
  .filter((one) => box(one).left < 0 || box(one).right > edge(one))
  .map((one) => one.outerHTML.slice(0, 100))"""


@contextmanager
def launched():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def opened(chromium, path, width=1280, scheme="light"):
    """Yield the page. Afterwards, it must have had no error and no request, and must fit."""
    page = chromium.new_page(viewport={"width": width, "height": 900}, color_scheme=scheme)
    page.context.set_offline(True)
    page.set_default_timeout(20_000)
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))
    page.goto(path.as_uri())
    yield page
    if folder := os.environ.get("BREEDER_TEST_SCREENSHOTS"):
        name = f"{path.parent.name}-{width}-{scheme}.png"
        page.screenshot(path=Path(folder, name), full_page=True)
    assert not faults and not page.evaluate("window.harmed")
    for each in (width, _TABLET):
        resize(page, each)
        assert not (cut_off := page.evaluate(_CUT_OFF)), (each, cut_off)
    page.close()


def resize(page, width):
    """Set the window's width, and wait until the page has answered that."""
    page.set_viewport_size({"width": width, "height": 900})
    page.evaluate("new Promise(requestAnimationFrame)")
