"""The page in a real Chromium: no error, no request, and controls that work."""

import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from tcdissect.cli.check import command
from tcdissect.report import html
from tests.report import made


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page. The test fails if the page logs anything, opens a dialog or asks for another file."""
    noise, pages = [], []

    def open_page(*results, **options):
        path = tmp_path / "report.html"
        if results:
            path.write_bytes(made.written(html, *results))
        page = browser.new_page(offline=True, **options)
        pages.append(page)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: noise.append(what))
        page.on("request", lambda request: request.url == path.as_uri() or noise.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert noise == []


def listed(page):
    return page.locator("#captures tr:visible a").all_inner_texts()


@pytest.mark.parametrize("scripts", [True, False])
def test_folds_open_with_and_without_scripts(show, scripts):
    page = show(made.flipped_octet(), java_script_enabled=scripts)
    assert page.locator("mark:visible").all_inner_texts() == ["e7"]
    for title, hidden in (("48 equal octets", "45 00 00 e4"), ("CLOSE UE TEST LOOP (see note)", "IP PDU delay")):
        assert not page.get_by_text(hidden).is_visible()
        page.get_by_text(title).click()
        assert page.get_by_text(hidden).is_visible()


def test_the_wireshark_filter_is_copied(show):
    page = show(made.flipped_octet(), permissions=["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()") == "frame.number in {118, 123}"


def test_the_campaign_table_groups_filters_and_sorts(show):
    page = show(made.campaign())
    grouped = ["run-10.pcap", "run-9.pcap", "d.pcap", "b.pcap", "c.pcap", "a.pcap"]
    assert listed(page) == grouped
    assert "payload-mismatch in 2 captures" in page.locator(".group").first.inner_text()

    page.fill("#filter", "Counter")
    assert listed(page) == ["d.pcap"]
    assert page.locator(".group:visible").count() == page.locator(".capture:visible").count() == 1
    page.fill("#filter", "")
    page.get_by_role("checkbox", name="fail").uncheck()
    assert listed(page) == grouped[3:]
    page.get_by_role("checkbox", name="fail").check()

    by_name = ["a.pcap", "b.pcap", "c.pcap", "d.pcap", "run-9.pcap", "run-10.pcap"]
    for column, order in (("Capture", by_name), ("Capture", by_name[::-1]), ("Verdict", grouped)):
        page.get_by_role("button", name=column).click()
        assert listed(page) == order

    assert not page.locator(".counters").is_visible()
    page.get_by_role("link", name="d.pcap").click()
    assert page.locator(".counters").is_visible()


def test_a_campaign_reads_without_scripts(show):
    page = show(made.campaign(), java_script_enabled=False)
    assert len(listed(page)) == 6
    assert not page.locator("#filter").is_visible()
    page.locator("summary", has_text="d.pcap").click()
    assert page.locator(".counters").is_visible()


@pytest.mark.parametrize("others", [[], [made.unreadable("b" + made.MARKUP, made.MARKUP)]])
def test_markup_stays_text(show, others):
    page = show(made.full_of_markup(), *others)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    text = page.locator("main").text_content()
    assert "<img src=x onerror=alert(1)></script>]]>&amp;" in text
    assert "\x1b" not in text


def test_dark_on_a_dark_screen_and_light_in_print(show):
    page = show(made.campaign(), color_scheme="dark")
    paper = "getComputedStyle(document.body).backgroundColor"
    assert page.evaluate(paper) != "rgb(255, 255, 255)"
    page.emulate_media(media="print")
    assert page.evaluate(paper) == "rgb(255, 255, 255)"
    assert page.locator(".counters").evaluate("table => table.checkVisibility()")


def test_the_samples_fit_a_phone_and_every_link_has_its_target(show, tmp_path):
    samples = Path(__file__).parents[2] / "samples"
    CliRunner().invoke(command, [str(samples), "--html", str(tmp_path / "report.html")])
    page = show(viewport={"width": 360, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.locator("mark").count()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("[...document.links].map(a => a.hash).filter(id => !document.querySelector(id))") == []
