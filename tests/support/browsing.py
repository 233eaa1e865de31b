import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

OFF = "gpu", "quic", "background-networking", "component-update", "sync"


def chromium():
    if not (path := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{flag}" for flag in OFF)]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


def settled(page):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    return page
