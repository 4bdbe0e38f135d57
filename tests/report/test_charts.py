"""The charts of a night and of an evaluation, in a real browser."""

import re

import numpy as np
import pytest

from cclp_spark.report.comparison import comparison_report
from cclp_spark.report.page import Chapter
from cclp_spark.report.portrait import Portrait
from cclp_spark.runs import open_run
from scripts.drill.shop import TODAY
from tests.report.browsing import fits_the_screen, texts


@pytest.mark.slow
@pytest.mark.parametrize("report", ["nightly", "evaluation"])
def test_the_report_draws_offline_and_is_legible_on_a_phone(browser, published, evaluated, genre_shop, report):
    night = open_run(str(published[TODAY])).folder.local_path
    folder, title = (night, "Thing") if report == "nightly" else (evaluated.out, genre_shop.title)
    fits_the_screen(browser, 1200)
    browser.get((folder / "report.html").as_uri())
    assert browser.title.startswith("Link prediction")
    assert browser.get_log("browser") == []  # a malformed drawing or a blocked request would be logged
    assert texts(browser, "img, link, iframe, [href]:not([href^='#']), [src]") == []
    assert len(texts(browser, "script")) == (2 if report == "nightly" else 0)
    entries = texts(browser, ".ranking li bdi, .list li .title")
    assert len(entries) >= 20 and all(entry.startswith(title) for entry in entries)
    verdict = browser.find_element("id", "verdict")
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


def test_a_test_of_served_lists_alone_uses_the_verb_and_names_the_methods_that_it_ignores(evaluated):
    results = evaluated.results | {"tests": [], "settings": {"evaluation": {"methods": ["katz"]}}}
    page = comparison_report(results, Portrait(None, {}, 0), Chapter("", "", []), "bought")
    assert re.search("not run.*: Katz", page) and "users bought next" in page and "opened" not in page
