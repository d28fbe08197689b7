"""The web page, in headless Chromium."""

import gzip
import random
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import seqtrawl
from conftest import serving, until
from making import fasta, sequence, written

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
MARKUP = "<img/src=x/onerror=alert(1)>"
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def site(world, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("page"), random.Random(0)
    repeats = "".join("GATTACAGATCC" + sequence(rng, 8) for _ in range(10_000))
    (folder / "in.fa").write_text(fasta([("big", sequence(rng, 400_000)), (MARKUP, repeats)]))
    db = seqtrawl.build_index(folder / "in.fa", folder / "genome.trawl")
    (folder / "token").write_text("s3cret")
    flags = "--quiet", "--http", "127.0.0.1:0", "--token-file", folder / "token"
    with (
        serving(folder / "genome.trawl", world.folder / "proteins.trawl", *flags) as found,
        sync_playwright() as driver,
    ):
        found.browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        found.db = db
        yield found


@pytest.fixture
def page(site):
    page, faults = site.browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith((site.url, "blob:")) or faults.append(request.url))
    page.goto(site.url)
    expect(page.locator("#error")).to_contain_text("token")
    page.keyboard.type("s3cret")
    page.keyboard.press("Tab")
    expect(page.locator("#database option")).to_have_count(2)
    yield page
    page.close()
    assert faults == []


def search(page, kind, queries=None, **options):
    page.locator(f"label:has([value={kind}])").click()
    page.fill("#queries", queries) if queries else page.click("#example")
    for name, value in options.items():
        page.fill(f"[name={name}]:enabled", str(value))
    page.click("#run")


@pytest.mark.parametrize("kind", ["search", "splice", "match", "pcr", "motif"])
def test_each_example_has_a_hit_with_its_alignment(page, kind):
    search(page, kind)
    expect(page.locator("#status")).to_contain_text("1 hit in")
    expect(page.locator("pre")).to_contain_text("against big")
    assert (page.locator("pre mark").count() > 0) == (kind in ("search", "match"))
    assert (page.locator(".detail rect").count() > 1) == (kind in ("splice", "pcr"))


def test_ten_thousand_hits_sort_by_keyboard_stay_text_and_download(page, site):
    search(page, "match", f">{MARKUP}\nGATTACAGATCC", k=0)
    expect(page.locator("#status")).to_contain_text("10,000 hits in")
    assert page.locator("*").count() < 1000
    page.focus("#by-start")
    for _ in range(2):
        page.keyboard.press("Enter")
    expect(page.locator("tbody tr").first).to_contain_text(f"{MARKUP}+199,981")
    page.locator("tbody button").first.focus()
    page.keyboard.press("Enter")
    expect(page.locator("pre")).to_contain_text(f"{MARKUP} against {MARKUP}")
    assert page.locator("main img").count() == 0
    page.select_option("#format", "bed")
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.path().read_text() == written(site.db.match((MARKUP, "GATTACAGATCC"), k=0), "bed")


def test_an_upload_on_a_narrow_screen(page, world):
    page.set_viewport_size({"width": 360, "height": 700})
    page.select_option("#database", "proteins")
    expect(page.locator("[value=splice]")).to_be_disabled()
    content = gzip.compress(fasta([("one", world.enzyme), ("bad", "MK$"), ("two", world.enzyme[:80])]).encode())
    page.set_input_files("#file", {"name": "q.fa.gz", "mimeType": "application/gzip", "buffer": content})
    page.click("#run")
    expect(page.locator("#status")).to_contain_text("hits in")
    expect(page.locator("#notices")).to_contain_text("line 4")
    page.select_option("#query", "two")
    page.locator("#diagram .hit").first.click()
    expect(page.locator("pre")).to_contain_text("two against p0")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_hits_stream_in_and_a_search_can_be_cancelled(page, site):
    page.select_option("[name=sensitivity]", "exhaustive")
    search(page, "search", fasta([("first", site.db.get("big", 0, 100)), *((n, "ACGGT" * 4000) for n in range(20))]))
    expect(page.locator("tbody")).to_contain_text("big")
    page.keyboard.press("Escape")
    expect(page.locator("#status")).to_contain_text("Cancelled after")
    until(lambda: not seqtrawl.connect(site.address, token="s3cret").status().running)


def test_any_field_can_be_added_as_a_column(page):
    search(page, "match")
    expect(page.locator("#status")).to_contain_text(" in ")
    page.select_option("#add-column", "target_length")
    expect(page.locator("thead th").last).to_have_text("target_length")
    expect(page.locator("tr.summary td").last).to_have_text("400,000")
