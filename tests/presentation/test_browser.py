"""Pages in headless Chromium."""

import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import certify

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def tab(browser):
    """A tab that fails its test on any error, and on any request that is not for the test's own service."""
    tab, faults = browser.new_page(), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    tab.route(lambda url: not url.startswith("http://127.0.0.1:"), refuse)
    tab.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
    tab.on("pageerror", lambda error: faults.append(error))
    yield tab
    tab.close()
    assert not faults


@pytest.mark.parametrize("name", ["high_gain", "refuted"])
def test_a_page_shows_whole_on_a_desk_and_on_a_phone(tab, page_of, name):
    tab.set_content(page_of(name))
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert tab.locator("img").count() == page_of(name).count("<figure>")
    for width in (1200, 360):
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate(
            "[...document.querySelectorAll('html, article')].every(e => e.scrollWidth <= e.clientWidth)"
        )


def test_mathematics_is_laid_out_as_such(tab, page_of):
    tab.set_content(page_of("refuted"))
    above, below = (part.bounding_box() for part in tab.locator(".problem mfrac > mn").all())
    assert above["y"] + above["height"] <= below["y"]


def test_users_text_stays_text(tab):
    text = "<b id='mine'>x</b> & </style></math><script>document.title = 'changed'</script> {{ 7 * 7 }}"
    attempt = {"purpose": text, "degree": 2, "form": text, "solver": text, "status": text}
    report = {
        "verdict": "refuted",
        "summary": text,
        "counterexample": {"point": {text: text}, "breaks": text},
        "feasibility": {"attempts": [attempt], "advice": [text], "smaller_domain": [text]},
    }
    tab.set_content(certify.render_report(report))
    assert tab.locator("#mine, script").count() == 0
    assert tab.title().startswith("Refuted")
    assert tab.locator("body").text_content().count("</style></math><script>document.title") == 10


def test_the_docs_page_works_offline_and_can_prove(tab, url):
    tab.goto(f"{url}/docs")
    route = tab.locator(".opblock", has=tab.locator('[data-path="/v1/certify"]'))
    route.locator(".opblock-summary-control").click()
    route.locator("textarea").fill(json.dumps({"kind": "polynomial", "polynomial": "x^2 + 1"}))
    route.get_by_role("button", name="Execute").click()
    expect(route.locator(".live-responses-table")).to_contain_text('"verdict": "proved"', timeout=120_000)
