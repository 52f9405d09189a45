import json
import shutil
from pathlib import Path

import pytest

from tests.support import fit, python, traffic
from zoo.evaluation.metrics import evaluate
from zoo.report.page import Report

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def browse():
    """Opens a page in headless Chromium. Nothing may go wrong in it, or leave it."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed; .ci/run installs it")
    from playwright.sync_api import sync_playwright

    trouble = []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"]).new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url),
        )
        yield lambda path: page.goto(Path(path).absolute().as_uri()) and page
    assert not trouble


def test_detect_gives_a_page_that_works_and_shows_names_as_text(cli, browse):
    data = traffic(8, 21, incidents_per_day=1)
    names = [f"{HOSTILE}{n or ''}" for n in range(7)] + ["</script><b>%{x}"]
    rows = data.to_frame().set_axis(names, axis=1).rename_axis(columns="sensor").stack().rename("flow").reset_index()
    places = dict(zip(("lat", "lon"), data.coordinates.T.tolist(), strict=True))
    rows.assign(label=data.labels.ravel(), **{key: side * len(data.times) for key, side in places.items()}).to_csv(
        "counts.csv"
    )
    assert "a row per reading" in cli("detect", "counts.csv", "--out", "found")
    page = browse("found/report.html")
    assert page.locator("main img, main b").count() == 0
    assert HOSTILE in page.locator(".stories").inner_text()
    assert {HOSTILE, names[7]} <= set(page.locator("#heatmap .ytick").all_text_contents())
    for drawn in ("heatmap", "by_hour", "precision_recall", "event-plot", "event-map"):
        assert page.locator(f"#{drawn} .main-svg").count()

    def plotted():
        return page.evaluate("document.getElementById('event-plot').data[1].x[0]")

    first = plotted()
    page.click("tr[data-event='3']")
    assert page.inner_text("#chosen-headline").startswith("3. ")
    assert plotted() != first
    page.click("#events th:nth-child(2)")
    starts = page.eval_on_selector_all("#events td.when", "cells => cells.map(cell => Number(cell.dataset.sort))")
    assert starts == sorted(starts)

    page.locator("#heatmap").scroll_into_view_if_needed()
    page.locator("#heatmap .nsewdrag").hover(position={"x": 200, "y": 40})
    assert HOSTILE in page.locator("#heatmap .hovertext").text_content()


def test_models_add_their_panels_and_a_calm_page_opens(browse):
    for name, incidents, title in (
        ("ht_rpca", 1, "The decomposition"),
        ("lrdtl", 1, "What changed"),
        ("gpr", 1, "The reconstruction"),
    ):
        data = traffic(4, 21, incidents_per_day=incidents)
        model = fit(name, data)
        found = model.detect(data)
        Report(found, evaluate(found), model).write(Path("report.html"))
        page = browse("report.html")
        assert page.locator(f"section:has(h2:text-is('{title}')) .main-svg").count()
    model = fit("profile", data, threshold=1e9)
    Report(found := model.detect(data), evaluate(found), model).write(Path("report.html"))
    assert "No traffic event" in browse("report.html").inner_text("main")


def test_a_thousand_sensors_over_a_month_stay_under_15_mb():
    data = traffic(1000, 31, "15min", incidents_per_day=20)
    model = fit("context", data)
    Report(found := model.detect(data), {"flagged": 0, "readings": 0, "unscored": 0}, model).write(Path("report.html"))
    assert len(found.events) > 200
    assert Path("report.html").stat().st_size < 15e6


def test_inspect_says_what_it_understood_without_torch(cli):
    traffic(3, 2).to_frame().to_csv("counts.csv", date_format="%d/%m/%Y %H:%M")
    assert "set --date-format" in cli("inspect", "counts.csv", fails=True)
    code = "import sys, zoo.cli; zoo.cli.main(sys.argv[1:]); assert 'torch' not in sys.modules"
    facts = json.loads(python("-c", code, "inspect", "counts.csv", "--date-format", "day-first", "--json"))
    assert (facts["sensors"], facts["step_seconds"], facts["first"]) == (3, 3600, "2024-01-08 00:00:00")
    assert "needs 3 days" in cli("detect", "counts.csv", "--date-format", "day-first", fails=True)
