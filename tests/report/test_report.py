"""Both reports, in a real browser."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from cclp_spark import GateError
from cclp_spark.cli import main
from cclp_spark.report.explorer import explorer
from cclp_spark.report.nightly import _past_nights, nightly_page
from cclp_spark.report.page import Chapter, Page, Verdict
from cclp_spark.report.portrait import Portrait
from cclp_spark.report.sample import ItemSample, Surroundings, sample_of
from cclp_spark.runs import gate
from cclp_spark.runs.manifest import Manifest
from cclp_spark.spark.storage import Location
from tests.runs import fake_night

QUIET = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("put chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in [*QUIET.split(), *(["no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def night(spark, genre_shop, tmp_path_factory):
    out = tmp_path_factory.mktemp("night")
    assert main(["run", *genre_shop.flags, "--out", str(out)]) == 0
    return out / json.loads((out / "latest.json").read_text())["run"]


@pytest.fixture
def manifest(night):
    return json.loads((night / "manifest.json").read_text())


def texts(browser, selector):
    return [element.get_attribute("textContent") for element in browser.find_elements(By.CSS_SELECTOR, selector)]


def fits_the_screen(browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)  # a window cannot be as narrow as a phone
    return browser.execute_script("return document.documentElement.scrollWidth") <= width


def open_sample(browser, sample, names, folder):
    page = Page("Title", "", Verdict("level", "", ""), {}, [explorer(sample, names, 1000)])
    (folder / "report.html").write_text(page.html(), encoding="utf-8")
    browser.get((folder / "report.html").as_uri())
    return folder / "report.html"


def page_of(manifest):
    goals = {"links": "new links", "related": "next items"}
    return nightly_page(
        Manifest(**manifest), goals, {"adamic_adar": 1.0}, Portrait(np.ones((2, 2)), {1: 2}, 0), Chapter("", "", [])
    )


@pytest.mark.slow
@pytest.mark.parametrize("report", ["nightly", "evaluation"])
def test_the_report_draws_offline_and_titles_stay_text(browser, genre_shop, request, report):
    folder = request.getfixturevalue("night") if report == "nightly" else request.getfixturevalue("evaluated").out
    fits_the_screen(browser, 1200)
    browser.get((folder / "report.html").as_uri())
    assert browser.title.startswith("Link prediction")
    assert browser.get_log("browser") == []  # a malformed drawing or a blocked request would be logged
    assert texts(browser, "img, link, iframe, [href], [src]") == []
    assert len(texts(browser, "script")) == (2 if report == "nightly" else 0)
    entries = texts(browser, ".ranking li bdi, .list li bdi")
    assert len(entries) >= 20 and all(entry.startswith(genre_shop.title) for entry in entries)
    verdict = browser.find_element(By.ID, "verdict")
    assert verdict.rect["y"] < 200 and "@10" in verdict.text
    order = ["Precision against", "By degree", "By triangles", "The largest", "Adjacency", "Degree dist", "Seconds by"]
    captions = "\n".join(texts(browser, "figcaption"))
    assert sorted(order, key=captions.index) == order
    extent = "const box = arguments[0].getBBox(); return [box.x, box.width, arguments[0].viewBox.baseVal.width]"
    for drawing in browser.find_elements(By.CSS_SELECTOR, "figure > svg"):
        left, width, room = browser.execute_script(extent, drawing)
        assert left >= -1 and room / 2 < width and left + width <= room + 1
    assert fits_the_screen(browser, 1200) and fits_the_screen(browser, 360)


@pytest.mark.slow
def test_an_item_is_found_by_search_with_its_lists_reasons_and_links(browser, demo):
    related = pd.read_parquet(demo.folder / "related").query("item == 'P003'").sort_values("rank")
    title = pd.read_parquet(demo.out / "input" / "items.parquet").set_index("item").title
    graph = nx.from_pandas_edgelist(pd.read_parquet(demo.folder / "graph"), "src", "dst")
    browser.get((demo.folder / "report.html").as_uri())
    assert fits_the_screen(browser, 360)
    browser.find_element(By.ID, "search").send_keys("TÉNT classic")
    assert texts(browser, "#matches li") == texts(browser, "h3") == ["Classic tent"]
    assert texts(browser, "h4") == ["Related items", "Neighbourhood", "bought_together", "Predicted links"]
    assert texts(browser, ".list:first-child li bdi") == title[related.candidate].tolist()
    assert texts(browser, ".list:first-child small") == related.reason.tolist()
    pictured = title.index[title.isin(texts(browser, ".picture title"))]
    assert len(pictured) == 17 and len(texts(browser, ".known, .among")) == graph.subgraph(pictured).size()
    assert len(texts(browser, ".predicted")) == (related.source != "known").sum()
    browser.find_element(By.CSS_SELECTOR, ".list li button").click()
    assert texts(browser, "h3") == [title[related.candidate.iloc[0]]]
    browser.find_element(By.ID, "search").send_keys("zzz")
    assert texts(browser, "#matches li") == ["No item of the sample matches."]
    browser.find_element(By.ID, "search").clear()
    browser.find_element(By.XPATH, "//button[text()='New']").click()
    assert "Handmade espresso maker" in texts(browser, "#matches li") and len(texts(browser, "#matches li")) < 30


@pytest.mark.slow
def test_the_lists_that_moved_most_are_sampled_and_marked(browser, spark, demo, tmp_path, monkeypatch):
    before = pd.read_parquet(demo.folder / "related")
    for item, entries in {"P003": 2, "P050": 3}.items():
        swapped = (before["item"] == item) & (before["rank"] <= entries)
        before.loc[swapped, "candidate"] = "gone " + before["rank"].astype(str)
    (tmp_path / "related").mkdir()
    before.to_parquet(tmp_path / "related" / "part.parquet")
    monkeypatch.setattr("cclp_spark.report.sample.MOST_ITEMS", 20)
    sample = sample_of(
        spark, demo.run.store, ["related"], demo.run.folder, replace(demo.run, folder=Location.of(tmp_path))
    )
    users = pd.read_parquet(demo.out / "input" / "ratings.parquet").groupby("item").user.nunique()
    assert sample.groups["Moved most"] == ["P050", "P003"] and sum(map(len, sample.groups.values())) == 20
    assert users[sample.groups["Most viewed"]].tolist() == users.nlargest(5).tolist()
    open_sample(browser, sample, ["related"], tmp_path)
    browser.find_element(By.XPATH, "//button[text()='Moved most']").click()
    assert len(texts(browser, "mark")) == 3 and texts(browser, ".gone bdi") == ["gone 1", "gone 2", "gone 3"]


@pytest.mark.slow
def test_hostile_titles_neither_run_nor_swell_nor_widen_the_page(browser, tmp_path):
    hostile = "</script><!--<script><img src=x onerror=document.title=1>\u202e\u2028\0" + "<W" * 500
    names, items = ["related", "a", "links"], [f"i{number}" for number in range(320)]
    entries = {(n, i): [(f"{n}{i}-{k}{hostile}", hostile) for k in range(10)] for n in names for i in items}
    around = {item: Surroundings(1, 0, [item, *(c for c, _ in entries["related", item])], []) for item in items}
    sample = ItemSample({"At random": items}, entries, {}, around, dict.fromkeys(items, hostile))
    assert open_sample(browser, sample, names, tmp_path).stat().st_size < 3_100_000
    assert texts(browser, "h3") == [f"{hostile[:119]}…"] and len(texts(browser, ".list li")) == 30
    assert browser.title == "Title" and browser.get_log("browser") == [] and texts(browser, "img") == []
    assert fits_the_screen(browser, 360)


def test_past_nights_are_drawn_though_their_runs_are_deleted(tmp_path):
    for day, quality in enumerate([0.4, 0.5, 0.1, 0.45], 1):
        with suppress(GateError):  # the third is held back
            run = fake_night.night(tmp_path, "data", f"2024-03-0{day}", {"keep_runs": 1}, quality=quality)
    (plot,) = _past_nights(run.manifest).figures
    assert plot.series == {
        "This list": [(0, 0.4), (1, 0.5), (2, 0.45)],
        "Its best peer": [(0, 0.1), (1, 0.1), (2, 0.1)],
    }
    assert sorted(label for _, label in plot.x.ticks) == ["03-01", "03-02", "03-04"]
    refiltered = run.manifest.model_copy(update={"refiltered": run.id})
    assert gate.change(run.manifest, refiltered).history == run.manifest.change.history


@pytest.mark.parametrize(
    ("found", "tone", "words"),
    [
        ({"interval": [0.3, 0.5]}, "better", "beats the best single signal (Adamic-Adar)"),
        ({"interval": [0.1, 0.7]}, "level", "not clearly better"),
        ({"ranked_by": "adamic_adar"}, "worse", "so that signal ranks"),
        ({"model": None, "ranked_by": "adamic_adar", "queries": 0, "note": "Too little."}, "level", "No model"),
    ],
)
def test_the_nightly_verdict_says_what_validation_found(manifest, found, tone, words):
    usual = {"model": 0.4, "ranked_by": "model", "best_signal": "adamic_adar", "signals": {"adamic_adar": 0.2}}
    verdict = page_of(
        manifest | {"related_validation": None, "validation": manifest["validation"] | usual | found}
    ).verdict
    assert verdict.tone == tone
    assert words in verdict.headline


def test_a_held_run_opens_with_the_reason_and_shows_the_change(manifest):
    change = {"previous_run": "last-night", "measures": {"rows": {"before": 2000, "now": 900}}, "lists_moved": 0.25}
    page = page_of(manifest | {"publication": {"status": "held", "falls": ["Rows fell."]}, "change": change})
    assert "held this run back" in page.verdict.headline and page.verdict.detail.startswith("Rows fell.")
    assert all(text in page.html() for text in ("last-night", "2,000", "-55.0%", "25.0% of the predicted links"))
