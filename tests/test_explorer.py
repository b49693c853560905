"""The report's controls, worked with a real browser's mouse."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import ROOT, block, linear, reservoir, well

from parev.pictures.choice import chosen_view
from parev.report import explorer
from parev.report.page import write_report

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)


class Reader:
    def __init__(self, browser, results):
        self.page = browser.new_page(viewport={"width": 1250, "height": 1100})
        self.page.set_default_timeout(30_000)
        self.faults = []
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("dialog", lambda dialog: self.faults.append(dialog.message))
        self.page.route(re.compile("^(?!file:)"), lambda route: self.faults.append(route.request.url) or route.abort())
        self.drawn = 0
        self.after(self.page.goto, write_report(results._folder.path).as_uri())
        self.page.locator("#explorer-plot").scroll_into_view_if_needed()

    def after(self, action, *arguments, **options):
        action(*arguments, **options)
        self.drawn += 1
        self.page.wait_for_selector(f'#explorer-plot[data-drawn="{self.drawn}"]')

    def pixel(self, point):
        script = """([x, y]) => { const plot = document.getElementById("explorer-plot");
            const box = plot.getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)]; }"""
        return self.page.evaluate(script, list(point))

    def value_at(self, point):
        self.page.mouse.move(0, 0)
        self.page.wait_for_selector(".hovertext", state="detached")
        self.page.mouse.move(*self.pixel(point))
        text = self.page.locator(".hovertext").text_content()
        return float(re.search(r": (\S+?)at", text)[1].replace("−", "-"))

    def zoom(self, lower, upper):
        self.page.mouse.move(*self.pixel(lower))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixel(upper), steps=2)
        self.after(self.page.mouse.up)


@pytest.mark.parametrize(
    "case, overrides",
    [
        (
            reservoir(well=[well("<img src=x onerror=alert(1)>", "producer", [40, 60], rate=50)], output={"every": 1}),
            {},
        ),
        (ROOT / "tests/decks/fault/MODEL.DATA", {}),
        (ROOT / "tests/modflow/quadtree", {}),
    ],
    ids=["blocks", "deck", "DISV"],
)
def test_the_field_the_view_the_time_the_zoom_and_the_pointer(solve, browser, case, overrides):
    results = solve(case, overrides)
    reader = Reader(browser, results)
    page = reader.page

    def check(view, values):
        n = (
            np.abs((view.polygons.mean(axis=1) - view.limits[0]) / np.ptp(view.limits, axis=0) - 0.4)
            .sum(axis=1)
            .argmin()
        )
        middle = np.unique(view.polygons[n], axis=0).mean(axis=0)
        assert reader.value_at(middle) == pytest.approx(values[view.cells[n]], rel=2e-4 * (values is rock) + 5e-6)
        return middle

    rock = results.rock[name := "conductivity_x" if results._scene.is_linear else "permeability_x"]
    view = chosen_view(results._scene, {"layer": 1})
    reader.after(page.select_option, "#explorer-view", "layer 1")
    check(view, results.pressure())
    if len(results.times) > 1:
        page.focus("#explorer-time")
        reader.after(page.keyboard.press, "Home")
        assert page.text_content("#explorer-when").startswith(f"{results.times[0]:g} ")
    middle = check(view, results.pressure(0))
    reach = np.ptp(view.limits, axis=0) / 12
    width = reader.pixel(middle + reach)[0] - reader.pixel(middle)[0]
    reader.zoom(middle - reach, middle + reach)
    assert reader.pixel(middle + reach)[0] - reader.pixel(middle)[0] > 3 * width
    reader.after(page.select_option, "#explorer-field", label=results._scene.label(name))
    check(view, rock)
    section = list(explorer._further_views(results._scene, 1e9))[-3]
    reader.after(page.select_option, "#explorer-view", section.name)
    check(section, rock)
    assert not reader.faults


def test_a_profile_and_a_page_that_must_stay_small(solve, browser, monkeypatch):
    assert not Reader(browser, solve(linear([block([0], [1], [9])], exact={"head": "x**3"}))).faults
    monkeypatch.setattr(explorer, "_MOST_VALUES", 12_000)
    reader = Reader(
        browser,
        solve(reservoir(output={"every": "step"}, refine=[{"boxes": [[0, 0, 0, 200, 200, 2000]], "ratio": [3] * 3}])),
    )
    assert "Not all layers" in reader.page.text_content("#explore") and not reader.faults
