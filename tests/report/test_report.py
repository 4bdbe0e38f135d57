"""The report of a second night, from a file and from `cclp browse`, in a real browser."""

import base64
import gzip
import html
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
from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.settings import InputSettings
from cclp_spark.report import overview
from cclp_spark.report.explorer import lists_of, packed_explorer
from cclp_spark.report.nightly import _past_nights, night_page
from cclp_spark.report.server import server_of
from cclp_spark.report.tables import RunTables
from cclp_spark.runs import StoredRun, gate, open_run
from cclp_spark.runs.manifest import Manifest
from cclp_spark.spark.storage import Location
from tests.grocer import FORGOTTEN, MARKED_UP, MARKUP
from tests.report.browsing import fits_the_screen, go, ids, press, search, shows, texts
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


@pytest.fixture
def manifest(grocer):
    return grocer.second.manifest.to_json()


@pytest.fixture(scope="module")
def two_nights(grocer):
    return RunTables(grocer.second.run, RunTables(grocer.first.run))


@pytest.fixture(params=["file", "server"])
def visit(request, browser, tmp_path):
    """Open a run's page from a file, and then as `cclp browse` serves it."""

    @contextmanager
    def opened(tables, file=None):
        fits_the_screen(browser, 1200)
        if request.param == "file":
            yield go(browser, (file or written(tables, tmp_path)).as_uri())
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


def invented(grocer, folder, titles):
    """A run in which each item lists the next ten, and the earlier items are the busier."""
    like, ids, count = grocer.second.run, np.array(list(titles)), len(titles)
    at, rank = (own.ravel() for own in np.mgrid[:count, 1 : min(count, 11)])
    rows = pd.DataFrame({"item": ids[at], "candidate": ids[(at + rank) % count], "rank": rank, "reason": "<i>why"})
    items = pd.DataFrame({"node": range(count), "item": ids, "title": titles.values(), "events": range(count, 0, -1)})
    for name, table in {"state/items": items, "related": rows}.items():
        (folder / name).mkdir(parents=True)
        table.to_parquet(folder / name / "part-0.parquet")
    shutil.copy(like.folder.local_path / "state" / "store.json", folder / "state")
    return StoredRun(Location.of(folder), like.manifest.model_copy(update={"lists": {}, "most_listed": {}}))


def with_news(grocer, name):
    """A list's entries on the second night, each `new` or not."""
    now, before = (getattr(night, name).sort_values("rank") for night in (grocer.second, grocer.first))
    return now.assign(new=now.merge(before, "left", ["item", "candidate"]).rank_y.isna().to_numpy())


@pytest.mark.slow
def test_an_item_is_found_followed_and_found_again_by_its_address(browser, visit, grocer, two_nights):
    related = grocer.second.related.sort_values("rank")
    own = related[related.item == MARKED_UP]
    first, second = own.candidate[:2]
    with visit(two_nights, two_nights.run.folder.local_path / "report.html") as address:
        assert search(browser, "lodz") == [MARKED_UP] and shows(browser, MARKUP) and texts(browser, "img") == []
        assert ids(browser, ".list:first-child li") == own.candidate.tolist()
        assert texts(browser, ".list:first-child small") == own.reason.tolist()
        among = related[related.item.isin(own.candidate) & related.candidate.isin(own.candidate)]
        assert len(texts(browser, ".among")) == len({*map(frozenset, zip(among.item, among.candidate, strict=True))})
        browser.find_element(By.CSS_SELECTOR, ".list li a").click()
        assert shows(browser, first)
        browser.back()
        assert shows(browser, MARKUP)
        browser.find_elements(By.CSS_SELECTOR, ".picture a .rank")[1].click()
        assert shows(browser, second) and browser.current_url == f"{address}#item={second}"
        browser.refresh()
        assert shows(browser, second)
        assert search(browser, "i17z") == [] and texts(browser, "#chosen *") == []
        assert texts(browser, "#found") == ["No item matches."]
        browser.back()  # the four keys were one step
        assert shows(browser, second)


@pytest.mark.slow
def test_the_keyboard_reaches_a_list_and_changes_are_marked_in_each(browser, visit, grocer, two_nights):
    lists = [with_news(grocer, name) for name in two_nights.names("item")]
    with visit(two_nights, two_nights.run.folder.local_path / "report.html"):
        assert texts(browser, ".line div:last-of-type b")[0] == f"{lists[0].new.mean():.0%}"
        press(browser, "Changed")
        moved = [own[own.new & (own.item == ids(browser, "#matches")[0])].candidate.tolist() for own in lists]
        assert sum(map(bool, moved)) > 1
        assert ids(browser, ".list li:has(mark)") == [item for own in moved for item in own]
        press(browser, "All")
        matches = search(browser, "i2")
        browser.switch_to.active_element.send_keys(Keys.DOWN, Keys.DOWN, Keys.UP)
        assert matches[0] == "i2" and shows(browser, matches[1])
        assert browser.switch_to.active_element.tag_name == "input"
        browser.switch_to.active_element.send_keys(Keys.ENTER)
        WebDriverWait(browser, 20, 0.01).until(lambda _: browser.switch_to.active_element.tag_name == "h3")
        entry = texts(browser, ".list li .title")[0]
        webdriver.ActionChains(browser).send_keys(Keys.TAB, Keys.ENTER).perform()
        assert shows(browser, entry) and browser.switch_to.active_element.tag_name == "h3"


@pytest.mark.slow
def test_search_forgives_spelling_and_tells_of_filters_and_markup_stays_text(browser, visit, grocer, tmp_path):
    earlier = {item: title for item, title in TITLES.items() if item != "mug"} | {"old": "Withdrawn"}
    before, run = (
        invented(grocer, tmp_path / "a", earlier),
        invented(grocer, tmp_path / "b", TITLES),
    )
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
def test_the_last_of_20000_items_opens_at_once(browser, grocer, tmp_path):
    run = invented(grocer, tmp_path, {f"i{number}": f"Thing {number}" for number in range(20_000)})
    address, seconds = written(RunTables(run), tmp_path).as_uri(), []
    while len(seconds) < 3 and min(seconds, default=2) >= 2:  # other tests may have the cores
        started = time.monotonic()
        go(browser, f"{address}#item=i19999")
        assert shows(browser, "Thing 19999")
        seconds.append(time.monotonic() - started)
    assert min(seconds) < 2 and texts(browser, ".list a .id") == [f"i{number}" for number in range(10)]


@pytest.mark.slow
def test_a_larger_catalogue_keeps_the_busiest_the_new_and_the_most_changed(browser, grocer, tmp_path, monkeypatch):
    for name, most in {"MOST_ITEMS": 50, "EACH_GROUP": 2}.items():
        monkeypatch.setattr(f"cclp_spark.report.explorer.{name}", most)
    titles = {f"i{number:02}": f"Thing {number}" for number in range(60)}
    before = invented(grocer, tmp_path / "a", {item: titles[item] for item in titles if item not in ("i30", "i35")})
    go(
        browser,
        written(RunTables(invented(grocer, tmp_path / "b", titles), RunTables(before)), tmp_path).as_uri(),
    )
    assert texts(browser, "#matches .id") == ["i00", "i01", "i25", "i26", "i30", "i35"]
    assert texts(browser, ".list a .id") == ["i01"] and texts(browser, ".list .absent .title")[0] == "Thing 2"
    assert search(browser, "i40") == [] and "cclp browse" in texts(browser, "#found")[0]


def test_a_query_is_found_in_any_row_group(grocer, tmp_path):
    run = invented(grocer, tmp_path, {f"i{number}": "Thing" for number in range(30)})
    pd.read_parquet(tmp_path / "related").to_parquet(tmp_path / "related" / "part-0.parquet", row_group_size=7)
    found = RunTables(run).entries("related", ["i12", "none"])
    assert found["candidate"].to_pylist() == [f"i{number}" for number in range(13, 23)]


def test_spark_finds_the_same_rows_in_a_large_table(spark, two_nights, monkeypatch):
    expected = lists_of(two_nights, "item", ["i3", "none"])["i3"][0]
    monkeypatch.setattr("cclp_spark.report.tables.MOST_BYTES", 0)
    monkeypatch.setattr("cclp_spark.report.tables._read", None)
    rows = RunTables(two_nights.run, spark=spark).entries("related", ["i3", "none"], "reason")
    assert (rows["candidate"].to_pylist(), rows["reason"].to_pylist()) == expected[:2] and len(rows) == 10


@pytest.mark.slow
def test_browse_needs_no_java_and_shows_a_users_history_beside_their_list(browser, grocer):
    events, night = grocer.events.query("user == 'u12'"), grocer.second
    listed = pd.concat(own[own.user == "u12"].sort_values("rank") for own in (night.again, night.for_you, night.fresh))
    command = [sys.executable, "-m", "cclp_spark", "browse", "--run", str(grocer.out)]
    environment = os.environ | {"JAVA_HOME": "/nowhere", "PATH": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            go(browser, re.search(r"http://127.0.0.1:\d+/", process.stdout.readline())[0])
            browser.find_element(By.ID, "user").send_keys("u12", Keys.ENTER)
            assert shows(browser, "User u12") and ids(browser, ".history") == events.item[::-1].tolist()
            assert ids(browser, ".list li") == listed.candidate.tolist()
            browser.find_element(By.ID, "user").send_keys("x", Keys.ENTER)
            assert shows(browser, "User u12x") and "no list for this user" in texts(browser, "#chosen p")[0]
        finally:
            process.terminate()
    assert search(browser, "tent") == [] and "still running" in texts(browser, "#found")[0]
    browser.get_log("browser")


def test_browse_answers_only_under_its_own_name_and_tells_of_a_busy_port(grocer, capsys):
    with serving(RunTables(grocer.second.run)) as port:
        for host, status in {f"localhost:{port}": 200, f"shop.example:{port}": 403}.items():
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", "/user?text=u12", headers={"Host": host})
                assert connection.getresponse().status == status
        assert main(["browse", "--run", str(grocer.out), "--port", str(port)]) == 2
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


def readable(file):
    """All that a report holds, with its packs opened."""
    page = file.read_text(encoding="utf-8")
    for pack in json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["packs"]:
        page = page.replace(pack, gzip.decompress(base64.b64decode(pack)).decode())
    return page


def test_the_file_holds_no_user(grocer):
    page = readable(grocer.second.run.folder.local_path / "report.html")
    assert "bought next by" in page and "Left out as robots" in page and "for_you" in page
    assert not {*re.findall(r"\w+", page.replace("like a crawler", ""))} & {*grocer.events.user, FORGOTTEN, "crawler"}


def test_no_warning_or_setting_brings_a_user_into_the_file(grocer, manifest, tmp_path):
    users = ["anonymous", "d'arcy", "4.7E+11"]
    counts = dict(zip(users, (60, 100, 5), strict=True)) | {f"u{number}": 3 for number in range(30)}
    rows = [f"{user},{'post' if at % 2 else f'i{at % 9}'}\n" for user, count in counts.items() for at in range(count)]
    (tmp_path / "log.csv").write_text("user,item\n" + "".join(rows))
    plan = detect(None, InputSettings(ratings={"path": str(tmp_path / "log.csv")}), frames={})
    manifest["inputs"]["warnings"] = sample_warnings(plan)
    assert all(user in " ".join(manifest["inputs"]["warnings"]) for user in users)
    manifest["rules"]["notes"] = [
        "lists.for_you.blocks: 2 rows name an unknown item, such as 'ann@x', and are skipped."
    ]
    manifest["settings"]["robots"]["keep"] = manifest["settings"]["ratings"]["guests"] = ["bo@x"]
    page = html.unescape(
        readable(written(RunTables(StoredRun(grocer.second.run.folder, Manifest(**manifest))), tmp_path))
    )
    assert not [user for user in (*users, "ann@x", "bo@x") if user in page]
    assert all(words in page for words in ("one user, …, has", "one item, 'post'", "2 rows name", "ratings.guests"))


def test_the_first_screen_has_a_line_for_each_served_list_and_the_worst_gives_the_verdict(grocer, manifest):
    manifest["lists"]["together"]["validation"]["peers"]["covisitation"] = 0.99
    tables = RunTables(StoredRun(grocer.second.run.folder, Manifest(**manifest)))
    lines, verdict = (
        {own.title: own for own in overview.list_lines(tables, "bought")},
        overview.verdict(tables.run.manifest),
    )
    assert set(lines) == {"Related items", *manifest["lists"]}
    assert verdict.tone == "worse" and verdict.headline.startswith("together does worse")
    assert verdict.detail.startswith("Behind: together. ") and "Related items" in verdict.detail
    loser = lines["together"]
    assert loser.cells["Best peer"].text == "0.990" and "most often bought" in loser.cells["Best peer"].below
    assert loser.cells["Most listed item"].item == manifest["most_listed"]["together"][0]["item"]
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
def test_the_nightly_verdict_says_what_validation_found(found, tone, words):
    usual = {"model": 0.4, "interval": [0, 1], "queries": 99, "ranked_by": "model", "best_signal": "adamic_adar"}
    only_links = {"settings": {"lists": {"related": {"enabled": False}}}, "publication": {"status": "accepted"}}
    validation = usual | {"signals": {"adamic_adar": 0.2}} | found
    verdict = overview.verdict(fake_night.manifest(changes=only_links | {"validation": validation}))
    assert verdict.tone == tone
    assert words in verdict.headline


def test_a_held_run_opens_with_the_reason_and_shows_the_change_and_the_rows_left_out(grocer, manifest):
    change = {"previous_run": "last-night", "measures": {"rows": {"before": 2000, "now": 900}}, "lists_moved": 0.25}
    manifest |= {"publication": {"status": "held", "falls": ["Rows fell."]}, "change": change}
    manifest["inputs"]["tables"]["ratings"]["rows"] = {"usable": 900, "missing_user": 300}
    tables = RunTables(StoredRun(grocer.second.run.folder, Manifest(**manifest)))
    page = night_page(tables, packed_explorer(tables), {})
    assert "held this run back" in page.verdict.headline and page.verdict.detail.startswith("Rows fell.")
    assert all(text in page.html() for text in ("last-night", "2,000", "-55.0%", "no user</td><td>300</td><td>25.0%"))


def test_runs_does_not_fall_back_on_links_when_a_served_list_has_no_figure(tmp_path, capsys):
    fake_night.night(tmp_path, "data", quality=0.432)
    assert main(["runs", str(tmp_path)]) == 0
    assert "0.432" not in capsys.readouterr().out
