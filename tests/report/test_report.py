"""Both reports and `cclp browse`, in a real browser."""

import base64
import gzip
import http.client
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from cclp_spark import GateError
from cclp_spark.cli import main
from cclp_spark.report import overview
from cclp_spark.report.explorer import lists_of, packed_explorer
from cclp_spark.report.nightly import _past_nights, night_page
from cclp_spark.report.server import server_of
from cclp_spark.report.tables import RunTables
from cclp_spark.runs import StoredRun, gate, open_run
from cclp_spark.runs.manifest import Manifest
from cclp_spark.spark.storage import Location
from scripts.drill.shop import TODAY, YESTERDAY
from tests.runs import fake_night

HOSTILE = "</script><!--<script><img src=x onerror=document.title=1>\u202e\u2028" + "<W" * 500
TITLES = {
    "84970s": "Hanging heart, like 84970S",
    "84970S": "Single heart",
    "a b&c=#%+/": "Paper chain 50's",
    "__proto__": "Łódź poster",
    "mug": "Große Tasse",
    "<b>": HOSTILE,
}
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
def manifest(demo):
    return demo.run.manifest.to_json()


@pytest.fixture(scope="module")
def two_nights(published):
    before, run = (open_run(published[day].as_posix()) for day in (YESTERDAY, TODAY))
    manifest = run.manifest.model_copy(update={"change": gate.change(before.manifest, run.manifest)})
    return RunTables(StoredRun(run.folder, manifest), RunTables(before))


@pytest.fixture(params=["file", "server"])
def visit(request, browser, tmp_path):
    """Open a run's page from a file, and then as `cclp browse` serves it."""

    @contextmanager
    def opened(tables):
        fits_the_screen(browser, 1200)
        if request.param == "file":
            yield go(browser, written(tables, tmp_path).as_uri())
        else:
            with serving(tables) as port:
                yield go(browser, f"http://127.0.0.1:{port}/")
        assert browser.get_log("browser") == []

    return opened


@contextmanager
def serving(tables):
    with server_of(tables, 0) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def written(tables, folder):
    (folder / "report.html").write_bytes(night_page(tables, packed_explorer(tables), {}).html().encode())
    return folder / "report.html"


def invented(like, folder, titles):
    """A run in which each item lists the next ten, and the earlier items are the busier."""
    ids, count = np.array(list(titles)), len(titles)
    at, rank = (own.ravel() for own in np.mgrid[:count, 1 : min(count, 11)])
    rows = pd.DataFrame({"item": ids[at], "candidate": ids[(at + rank) % count], "rank": rank, "reason": "<i>why"})
    items = pd.DataFrame({"node": range(count), "item": ids, "title": titles.values(), "events": range(count, 0, -1)})
    for name, table in {"state/items": items, "related": rows, "links": rows[:0]}.items():
        (folder / name).mkdir(parents=True)
        table.to_parquet(folder / name / "part-0.parquet")
    shutil.copy(like.folder.local_path / "state" / "store.json", folder / "state")
    return StoredRun(Location.of(folder), like.manifest.model_copy(update={"lists": {}, "most_listed": {}}))


def go(browser, address):
    browser.get("about:blank")
    browser.get(address)
    return address


def texts(browser, selector):
    """Once the page has had its answers."""
    found = """return document.querySelector('[aria-busy=true]') ? null
        : {all: [...document.querySelectorAll(arguments[0])].map(own => own.textContent)}"""
    return WebDriverWait(browser, 20, 0.01).until(lambda _: browser.execute_script(found, selector))["all"]


def shows(browser, title):
    return WebDriverWait(browser, 20, 0.01).until(lambda _: texts(browser, "h3") == [title], f"{title} is not shown")


def search(browser, words):
    browser.find_element(By.ID, "search").send_keys(Keys.CONTROL, "a", Keys.NULL, words)
    return texts(browser, "#matches .id")


def press(browser, label):
    browser.find_element(By.XPATH, f"//button[text()='{label}']").click()


def fits_the_screen(browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)  # a window cannot be as narrow as a phone
    return browser.execute_script("return document.documentElement.scrollWidth") <= width


@pytest.mark.slow
@pytest.mark.parametrize("report", ["nightly", "evaluation"])
def test_the_report_draws_offline_and_titles_stay_text(browser, genre_shop, request, report):
    folder = request.getfixturevalue("night") if report == "nightly" else request.getfixturevalue("evaluated").out
    fits_the_screen(browser, 1200)
    browser.get((folder / "report.html").as_uri())
    assert browser.title.startswith("Link prediction")
    assert browser.get_log("browser") == []  # a malformed drawing or a blocked request would be logged
    assert texts(browser, "img, link, iframe, [href]:not([href^='#']), [src]") == []
    assert len(texts(browser, "script")) == (2 if report == "nightly" else 0)
    entries = texts(browser, ".ranking li bdi, .list li .title")
    assert len(entries) >= 20 and all(entry.startswith(genre_shop.title) for entry in entries)
    verdict = browser.find_element(By.ID, "verdict")
    assert verdict.rect["y"] < 200 and "Related items" in verdict.text
    assert "@10" in "".join(texts(browser, "#verdict, .line"))
    order = ["Precision against", "By degree", "By triangles", "The largest", "Adjacency", "Degree dist", "Seconds by"]
    captions = "\n".join(texts(browser, "figcaption"))
    assert sorted(order, key=captions.index) == order
    assert fits_the_screen(browser, 1200) and fits_the_screen(browser, 360)
    labels = """return [...document.querySelectorAll('.plot text, .rows span')].map(label => {
        const own = label.getBoundingClientRect(), room = label.closest('figure').getBoundingClientRect();
        return [own.height, Math.min(own.left - room.left, room.right - own.right, room.bottom - own.bottom)]})"""
    height, margin = np.min(browser.execute_script(labels), axis=0)
    assert height >= 11 and margin >= 0


def test_the_evaluation_names_each_method_once_and_those_that_did_not_run(evaluated):
    page = (evaluated.out / "report.html").read_text(encoding="utf-8")
    assert not re.search("This list|The served list|Our lead|The model", page)
    ran = next(test["methods"] for test in evaluated.results["tests"] if test["reading"] == "catalogue")
    absent = re.search(r"<h2>Whole catalogue, hidden links</h2>\s*<p>.* not run in this test: (.*)</p>", page)[1]
    assert "coviews" not in ran and "Co-view count" in absent and "Katz" not in absent
    tables = re.findall(r"<figcaption>([^<]*)</figcaption>\s*<table>(.*?)</table>", page, re.DOTALL)
    assert {"95%" in caption for caption, cells in tables if "±" in cells} == {True}


@pytest.mark.slow
def test_an_item_is_found_followed_and_found_again_by_its_address(browser, visit, two_nights):
    related = pd.read_parquet(two_nights.run.folder.local_path / "related").sort_values("rank")
    own = related.query("item == 'i17'")
    first, second = (f"Thing {item[1:]}" for item in own.candidate[:2])
    with visit(two_nights) as address:
        assert search(browser, "i17")[0] == "i17" and shows(browser, "Thing 17")
        assert texts(browser, ".list:first-child li .id") == own.candidate.tolist()
        assert texts(browser, ".list:first-child small") == own.reason.tolist()
        among = related[related.item.isin(own.candidate) & related.candidate.isin(own.candidate)]
        assert len(texts(browser, ".among")) == len({*map(frozenset, zip(among.item, among.candidate, strict=True))})
        browser.find_element(By.CSS_SELECTOR, ".list li a").click()
        assert shows(browser, first)
        browser.back()
        assert shows(browser, "Thing 17")
        browser.find_elements(By.CSS_SELECTOR, ".picture a circle")[1].click()
        assert shows(browser, second) and browser.current_url == f"{address}#item={own.candidate.iloc[1]}"
        browser.refresh()
        assert shows(browser, second)
        assert search(browser, "i17z") == [] and texts(browser, "#chosen *") == []
        assert texts(browser, "#found") == ["No item matches."]
        browser.back()  # the four keys were one step
        assert shows(browser, second)


@pytest.mark.slow
def test_the_keyboard_reaches_a_list_and_changes_are_marked_in_each(browser, visit, two_nights):
    with visit(two_nights):
        matches = search(browser, "thing 2")
        browser.switch_to.active_element.send_keys(Keys.DOWN, Keys.DOWN, Keys.UP)
        assert shows(browser, f"Thing {matches[1][1:]}") and browser.switch_to.active_element.tag_name == "input"
        marked, moved = texts(browser, ".list li:has(mark) .id"), []
        for number, name in enumerate(("related", "links")):
            now, before = (
                pd.read_parquet(own.run.folder.local_path / name).sort_values("rank")
                for own in (two_nights, two_nights.previous)
            )
            now["new"] = now.merge(before, "left", ["item", "candidate"]).rank_y.isna().to_numpy()
            moved.append(now[now.new & (now.item == matches[1])].candidate.tolist())
            assert number or texts(browser, ".line div:last-of-type b") == [f"{now.new.mean():.0%}"]
        assert all(moved) and marked == moved[0] + moved[1]
        browser.switch_to.active_element.send_keys(Keys.ENTER)
        WebDriverWait(browser, 20, 0.01).until(lambda _: browser.switch_to.active_element.tag_name == "h3")
        entry = texts(browser, ".list li .title")[0]
        webdriver.ActionChains(browser).send_keys(Keys.TAB, Keys.ENTER).perform()
        assert shows(browser, entry) and browser.switch_to.active_element.tag_name == "h3"


@pytest.mark.slow
def test_search_forgives_spelling_and_tells_of_filters_and_markup_stays_text(browser, visit, demo, tmp_path):
    earlier = {item: title for item, title in TITLES.items() if item != "mug"} | {"old": "Withdrawn"}
    before, run = invented(demo.run, tmp_path / "a", earlier), invented(demo.run, tmp_path / "b", TITLES)
    with visit(RunTables(run, RunTables(before))):
        assert search(browser, "84970S") == ["84970S", "84970s"] and shows(browser, "Single heart")
        assert texts(browser, ".gone .absent .title") == ["Withdrawn"]
        for words, item in {"LODZ": "__proto__", "tasse grosse": "mug", "50’s": "a b&c=#%+/"}.items():
            assert search(browser, words) == [item] and shows(browser, TITLES[item])
        browser.refresh()
        assert shows(browser, "Paper chain 50's")
        press(browser, "New")
        assert texts(browser, "#matches .id") == ["mug"]
        assert search(browser, "<b>") == [] and "“New” hides 1 match" in texts(browser, "#found")[0]
        press(browser, "Show all")
        assert shows(browser, f"{HOSTILE[:159]}…") and texts(browser, "#chosen img, #chosen b, #chosen i") == []
        assert browser.title.startswith("Link prediction") and fits_the_screen(browser, 360)


@pytest.mark.slow
def test_the_last_of_20000_items_opens_at_once(browser, demo, tmp_path):
    run = invented(demo.run, tmp_path, {f"i{number}": f"Thing {number}" for number in range(20_000)})
    address, seconds = written(RunTables(run), tmp_path).as_uri(), []
    while len(seconds) < 3 and min(seconds, default=2) >= 2:  # other tests may have the cores
        started = time.monotonic()
        go(browser, f"{address}#item=i19999")
        assert shows(browser, "Thing 19999")
        seconds.append(time.monotonic() - started)
    assert min(seconds) < 2 and texts(browser, ".list a .id") == [f"i{number}" for number in range(10)]


@pytest.mark.slow
def test_a_larger_catalogue_keeps_the_busiest_the_new_and_the_most_changed(browser, demo, tmp_path, monkeypatch):
    for name, most in {"MOST_ITEMS": 50, "EACH_GROUP": 2}.items():
        monkeypatch.setattr(f"cclp_spark.report.explorer.{name}", most)
    titles = {f"i{number:02}": f"Thing {number}" for number in range(60)}
    before = invented(demo.run, tmp_path / "a", {item: titles[item] for item in titles if item not in ("i30", "i35")})
    go(browser, written(RunTables(invented(demo.run, tmp_path / "b", titles), RunTables(before)), tmp_path).as_uri())
    assert texts(browser, "#matches .id") == ["i00", "i01", "i25", "i26", "i30", "i35"]
    assert texts(browser, ".list a .id") == ["i01"] and texts(browser, ".list .absent .title")[0] == "Thing 2"
    assert search(browser, "i40") == [] and "cclp browse" in texts(browser, "#found")[0]


def test_spark_finds_the_same_rows_in_a_large_table(spark, two_nights, monkeypatch):
    expected = lists_of(two_nights, "item", ["i3", "none"])["i3"][0]
    monkeypatch.setattr("cclp_spark.report.tables.MOST_BYTES", 0)
    monkeypatch.setattr("cclp_spark.report.tables._read", None)
    rows = RunTables(two_nights.run, spark=spark).entries("related", ["i3", "none"], "reason")
    assert (rows["candidate"].to_pylist(), rows["reason"].to_pylist()) == expected[:2] and len(rows) == 10


@pytest.mark.slow
def test_browse_needs_no_java_and_shows_a_users_history_beside_their_list(browser, demo):
    events = pd.read_parquet(demo.out / "input" / "ratings.parquet").query("user == 'U2998'").sort_values("timestamp")
    listed = pd.read_parquet(demo.folder / "lists" / "for_you").query("user == 'U2998'").sort_values("rank")
    command = [sys.executable, "-m", "cclp_spark", "browse", "--run", str(demo.out)]
    environment = os.environ | {"JAVA_HOME": "/nowhere", "PATH": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            go(browser, re.search(r"http://127.0.0.1:\d+/", process.stdout.readline())[0])
            browser.find_element(By.ID, "user").send_keys("U2998", Keys.ENTER)
            assert shows(browser, "User U2998") and texts(browser, ".history .id") == events.item[::-1].tolist()
            assert texts(browser, ".list .id") == listed.candidate.tolist()
            browser.find_element(By.ID, "user").send_keys("x", Keys.ENTER)
            assert shows(browser, "User U2998x") and "no list for this user" in texts(browser, "#chosen p")[0]
        finally:
            process.terminate()
    assert search(browser, "tent") == [] and "still running" in texts(browser, "#found")[0]
    browser.get_log("browser")


def test_browse_answers_only_under_its_own_name_and_tells_of_a_busy_port(demo, capsys):
    with serving(RunTables(demo.run)) as port:
        for host, status in {f"localhost:{port}": 200, f"shop.example:{port}": 403}.items():
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", "/user?text=U2998", headers={"Host": host})
                assert connection.getresponse().status == status
        assert main(["browse", "--run", str(demo.out), "--port", str(port)]) == 2
    assert "is not free" in capsys.readouterr().err


@pytest.mark.parametrize(
    "archive", sorted((Path(__file__).parents[1] / "runs" / "stored").iterdir()), ids=lambda own: own.name
)
def test_browse_opens_the_runs_of_earlier_releases(archive, tmp_path):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    tables = RunTables(open_run(str(tmp_path)))
    related = pd.read_parquet(tables.run.folder.local_path / "related").query("item == 'i1'").sort_values("rank")
    with serving(tables) as port, closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/items?id=i1")
        ((item, lists),) = json.load(connection.getresponse())["lists"]
    assert (item, lists[0][0]) == ("i1", related.candidate.tolist())


def test_the_file_holds_no_user(demo, manifest, tmp_path):
    page = (demo.folder / "report.html").read_text(encoding="utf-8")
    packs = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["packs"]
    unpacked = "".join(gzip.decompress(base64.b64decode(pack)).decode() for pack in packs)
    assert "P003" in unpacked and not re.search(r"\bU\d{4}\b", page.replace("".join(packs), "") + unpacked)
    warnings = [
        "one user, 'ann@x', has 30% of the ratings in a.csv. If it is a robot, list it in ratings.guests.",
        "a.csv: 9 rows left out on a guess, because of ann@x. Confirm it with ratings.guests=['ann@x'].",
        "the column user of a.csv may hold several ids in a cell, as in 'ann@x|bo@x'.",
        "one item, 'post', has 40% of the ratings in a.csv.",
    ]
    manifest["inputs"]["warnings"], manifest["settings"]["robots"]["keep"] = warnings, ["ann@x"]
    page = written(RunTables(StoredRun(demo.run.folder, Manifest(**manifest))), tmp_path).read_text(encoding="utf-8")
    assert "ann@x" not in page and all(words in page for words in ("has 30% of", "has 40% of", "inputs.warnings"))


def test_the_first_screen_has_a_line_for_each_served_list_and_the_worst_gives_the_verdict(demo, manifest):
    manifest["lists"]["bought_together"]["validation"]["peers"]["covisitation"] = 0.99
    tables = RunTables(StoredRun(demo.run.folder, Manifest(**manifest)))
    lines, verdict = (
        {own.title: own for own in overview.list_lines(tables, "bought")},
        overview.verdict(tables.run.manifest),
    )
    assert set(lines) == {"Related items", "bought_together", "for_you", "bestsellers"}
    assert verdict.tone == "worse" and verdict.headline.startswith("bought_together does worse")
    loser = lines["bought_together"]
    assert loser.cells["Best peer"].text == "0.990" and "most often bought" in loser.cells["Best peer"].below
    assert loser.cells["Most listed item"].item == manifest["most_listed"]["bought_together"][0]["item"]
    assert "worse than its best peer" in loser.warnings[0] and not lines["Related items"].warnings


def test_past_nights_are_drawn_though_their_runs_are_deleted(tmp_path):
    for day, quality in enumerate([0.4, 0.5, 0.1, 0.45], 1):
        with suppress(GateError):  # the third is held back
            run = fake_night.night(tmp_path, "data", f"2024-03-0{day}", {"keep_runs": 1}, quality=quality)
    plot, values = _past_nights(run.manifest).figures
    assert values.rows[0] == ["2024-03-04", "0.450", "0.100"]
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
    only_links = {"related_validation": None, "lists": {}, "settings": {"lists": {"related": {"enabled": False}}}}
    verdict = overview.verdict(
        Manifest(**manifest | only_links | {"validation": manifest["validation"] | usual | found})
    )
    assert verdict.tone == tone
    assert words in verdict.headline


def test_a_held_run_opens_with_the_reason_and_shows_the_change_and_the_rows_left_out(demo, manifest):
    change = {"previous_run": "last-night", "measures": {"rows": {"before": 2000, "now": 900}}, "lists_moved": 0.25}
    manifest |= {"publication": {"status": "held", "falls": ["Rows fell."]}, "change": change}
    manifest["inputs"]["tables"]["ratings"]["rows"] = {"usable": 900, "missing_user": 300}
    tables = RunTables(StoredRun(demo.run.folder, Manifest(**manifest)))
    page = night_page(tables, packed_explorer(tables), {})
    assert "held this run back" in page.verdict.headline and page.verdict.detail.startswith("Rows fell.")
    assert all(text in page.html() for text in ("last-night", "2,000", "-55.0%", "no user</td><td>300</td><td>25.0%"))
