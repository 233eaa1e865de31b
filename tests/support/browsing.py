import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

OFF = "gpu", "quic", "background-networking", "component-update", "sync"


def chromium():
    path = shutil.which("chromium")
    if not path:
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in OFF)]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


def settled(page):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    return page


@pytest.fixture(scope="module")
def tab():
    """One tab serves all tests of a module, since opening one takes longer than most of them."""
    for browser in chromium():
        yield browser.new_page()


@pytest.fixture
def open_page(tab):
    """Open files, and check afterwards that they logged and asked for nothing."""
    opened = set()
    trouble = []
    listeners = {
        "console": lambda message: trouble.append(message.text),
        "pageerror": lambda error: trouble.append(error),
        "request": lambda sent: sent.url in opened or trouble.append(sent.url),
    }

    def open_file(file):
        url = Path(file).absolute().as_uri()
        opened.add(url)
        tab.goto(url)
        return settled(tab)

    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.emulate_media(media="null")
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield open_file
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert trouble == []
