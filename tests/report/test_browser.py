"""Reports of real runs, in headless Chromium."""

import csv
import io
import json
import shutil
from xml.etree import ElementTree

import pytest
from pypdf import PdfReader

import testbed
from tests.report.made_up import made_up
from tests.support import HIJACK, command

HOSTILE = "</script><img src=x onerror=alert(1)>\" ' & $\\frac$ {{7*7}} <!-- \u4e2d"

LIE = f"""
name: {json.dumps(HOSTILE)}
description: {json.dumps(HOSTILE)}
topology:
  provider_customer: [[1, 666], [1, 2], [2, 777], [1, 4], [666, 5], [2, 3]]
  peers: [[5, 777]]
origins: {{777: 198.18.0.0/16}}
watch: [198.18.3.1, 198.18.9.1]
defences: {{aspa: {{ases: [5], publishers: all}}}}
events:
  - {{name: {json.dumps(HOSTILE)}, hijack: {{by: 666, prefix: 198.18.3.0/24, path: [666, 9, 777]}}}}
  - stop: {{by: 666}}
  - fail: {{link: [1, 4]}}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "s.yaml").write_text(LIE)
    done = command("run", folder / "s.yaml", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder / "out/report.html"


def kinds(page):
    pairs = page.eval_on_selector_all(
        "#graph [data-as]",
        "all => all.map(g => [g.dataset.as, g.querySelector('polygon').dataset.kind])",
    )
    return {int(asn): kind for asn, kind in pairs}


def downloaded(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.path().read_bytes()


def pdf_text(content):
    (page,) = PdfReader(io.BytesIO(content)).pages
    return page.extract_text()


def svg_text(content):
    return " ".join(ElementTree.fromstring(content).itertext())


@pytest.mark.lab
class TestRun:
    def test_it_opens_with_the_verdict_on_the_worst_phase(self, view, report):
        page = view(report)
        assert page.inner_text("body").startswith(
            "AS 666 fooled 4 of 5 ASes in phase 1, and none in the last; aspa raised the first"
        )
        fooled = dict.fromkeys((1, 2, 3, 4), "hijacked")
        assert kinds(page) == fooled | {5: "delivered", 666: "attacker", 777: "holder"}

    def test_providers_stand_above_their_customers(self, view, report):
        page = view(report)
        boxes = {a: page.locator(f"[data-as='{a}'] circle").bounding_box() for a in kinds(page)}
        y = {asn: round(box["y"] + box["height"] / 2) for asn, box in boxes.items()}
        assert y[1] < y[2] == y[666] < y[777] == y[5]

    def test_the_slider_replays_the_spread_hop_by_hop(self, view, report):
        page, stages = view(report), []
        for position in (*range(0, 1000, 25), 999):
            page.fill("#time", str(position))
            stages.append({asn for asn, kind in kinds(page).items() if kind == "hijacked"})
        assert (stages[0], stages[-1]) == (set(), {1, 2, 3, 4})
        assert {1, 4} in stages, "AS 4 follows its provider before it hears of the route"
        assert "the tables" in page.inner_text("#now")

    def test_play_runs_to_the_probes(self, view, report):
        page = view(report)
        page.clock.install()
        page.click("#play")
        assert "the tables" in page.inner_text("#now")
        page.clock.fast_forward(5000)
        assert "the probes" in page.inner_text("#now")

    def test_phases_and_addresses_can_be_chosen(self, view, report):
        page = view(report)
        page.select_option("#address", "198.18.9.1")
        assert kinds(page)[1] == "delivered"
        page.select_option("#phase", index=3)
        assert (kinds(page)[4], bool(page.get_attribute("#down", "d"))) == ("dropped", True)

    def test_a_click_shows_the_announced_path_beside_the_packets(self, view, report):
        page = view(report)
        page.click("[data-as='2'] polygon")
        announced, probed = (page.locator(f"#{each} li") for each in ("announced", "probed"))
        assert announced.all_inner_texts() == ["AS 2", "AS 1", "AS 666", "AS 9", "AS 777"]
        assert probed.all_inner_texts() == ["AS 2", "AS 1", "AS 666"]
        assert page.locator(".differs").all_inner_texts() == ["AS 9", "AS 777"]

    def test_a_click_shows_what_an_as_refused(self, view, report):
        page = view(report)
        page.click("[data-as='5'] polygon")
        assert "666 9 777, from provider AS 666" in page.inner_text("#heard .refused")
        assert "aspa: " in page.inner_text("#heard .refused")
        assert "refused a route" in page.text_content("#legend")

    def test_next_hops_have_arrows_and_time_has_an_axis(self, view, report):
        page = view(report)
        drawn = page.eval_on_selector_all(".arrows", "all => all.map(a => a.getAttribute('d'))")
        assert "".join(drawn).count("Z") == 5  # all but the attacker and the holder
        assert page.locator("#axis span").all_inner_texts()[0] == "0 s"
        assert page.locator("#axis span").count() > 2

    def test_users_text_stays_text(self, view, report):
        page = view(report)
        assert page.title() == HOSTILE
        assert page.inner_text("#title") == f"{HOSTILE}."
        assert page.locator("#phase option").all_inner_texts()[1] == f"[1] {HOSTILE}"
        assert page.locator("img[src=x]").count() == 0
        assert HOSTILE[:40] in svg_text(downloaded(page, "#figure-convergence a[download$=svg]"))

    def test_every_figure_is_shown_and_can_be_saved(self, view, report):
        page = view(report)
        assert (
            page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)")
            == [True] * 3
        )
        assert "ASes fooled" in svg_text(downloaded(page, "#figure-harm a[download$=svg]"))
        assert "accused" in svg_text(downloaded(page, "#figure-alarms a[download$=svg]"))
        assert "AS 9" in pdf_text(downloaded(page, "#figure-alarms a[download$=pdf]"))

    def test_the_graph_is_saved_as_it_is_shown(self, view, report):
        page = view(report)
        assert "4 hijacked" in svg_text(downloaded(page, "#save-svg"))
        page.fill("#time", "0")
        page.evaluate("window.print = () => { window.printed = true }")
        page.click("#save-pdf")
        assert page.evaluate("window.printed")
        text = " ".join(pdf_text(page.pdf(prefer_css_page_size=True)).split())
        assert ("5 delivered" in text, "Convergence" in text) == (True, False)

    def test_it_is_rebuilt_the_same_with_figures_as_files(self, report, tmp_path):
        shutil.copytree(report.parent, tmp_path / "copy")
        (tmp_path / "copy/report.html").unlink()
        assert command("report", tmp_path / "copy", "--figures").returncode == 0
        assert (tmp_path / "copy/report.html").read_bytes() == report.read_bytes()
        assert "hijacked" in pdf_text(
            (tmp_path / "copy/figures/graph-1-198.18.3.1.pdf").read_bytes()
        )
        assert "ASes settled" in svg_text((tmp_path / "copy/figures/convergence.svg").read_bytes())

    def test_without_its_events_it_shows_the_probes_and_says_why(self, view, report, tmp_path):
        shutil.copy(report.with_name("result.json"), tmp_path)
        page = view(testbed.write_report(tmp_path))
        assert (kinds(page)[1], page.is_visible("#time")) == ("hijacked", False)
        assert "events.jsonl is missing" in page.inner_text("#doubts")


@pytest.mark.lab
def test_a_sweep_keeps_users_text_as_text(view, tmp_path):
    names = ["=1+1", "<b>_x</b>"]
    sweep = {"scenario": "s.yaml", "vary": {"name": names, "events[0].hijack.by": [666]}}
    (tmp_path / "s.yaml").write_text(HIJACK)
    (tmp_path / "sweep.yaml").write_text(json.dumps(sweep))
    assert command("sweep", tmp_path / "sweep.yaml", "--out", tmp_path / "out").returncode == 0
    page = view(tmp_path / "out/report.html")
    assert page.inner_text("#verdict").endswith("was 100% at every point.")
    assert set(names) <= set(page.locator("td").all_inner_texts())
    assert names[1] in svg_text(downloaded(page, "#figure-fooled_share a[download$=svg]"))
    with (tmp_path / "out/trials.csv").open() as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"'=1+1", names[1]}
    shutil.rmtree(tmp_path / "out/trials/000002")
    assert "1 of 2 trials have not run" in view(testbed.write_report(tmp_path / "out")).content()


def test_names_can_be_read_on_a_phone(view, tmp_path):
    scenario = made_up(tmp_path, {"file": "youtube-2008.as-rel"}, 36561).scenario
    named = scenario | {"names": {"36561": "YouTube"}}
    made_up(tmp_path, {"file": "youtube-2008.as-rel"}, 36561, scenario=named)
    page = view(testbed.write_report(tmp_path))
    page.set_viewport_size({"width": 390, "height": 844})
    page.reload()
    for text in ("YouTube", "17557"):
        assert page.locator("#graph text", has_text=text).bounding_box()["height"] >= 10
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_thousand_ases_fit_and_can_be_found(view, tmp_path):
    made_up(tmp_path, {"generator": "tiered", "tiers": [8, 60, 232, 700]}, holder=1000)
    page = view(report := testbed.write_report(tmp_path))
    assert (len(kinds(page)), report.stat().st_size < 2e6) == (1000, True)
    frame, node = page.locator("#graph").bounding_box(), page.locator("[data-as='640'] polygon")
    assert frame["height"] < 800
    for _ in range(4):
        page.click("#zoom-in")
    page.fill("#find", "AS640")
    box = node.bounding_box()
    frame = page.locator("#graph").bounding_box()
    assert box["width"] > 20
    assert 0 < box["x"] - frame["x"] < frame["width"]
    assert 0 < box["y"] - frame["y"] < frame["height"]
    assert page.inner_text("#details h3") == "AS 640"


def test_the_whole_internets_report_is_small_and_finds_any_as(view, data, tmp_path):
    scenario = testbed.build(
        topology={"file": data / "caida/20240601.as-rel2.txt.bz2"},
        origins={36040: "198.18.0.0/16"},
        roas="origins",
        defences={"rov": {"ases": "all", "among": "clique"}},
        events=[{"hijack": {"by": 17557, "prefix": "198.18.0.0/16"}}],
    )
    phase = testbed.run_scenario(scenario, tmp_path, engine="model").phases[1]
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    page, fates = view(tmp_path / "report.html"), phase.traffic["198.18.0.1"]
    for asn, runs in ((phase.fooled["198.18.0.1"][-1], ""), (174, ", which runs rov")):
        page.fill("#search", f"AS{asn}")
        assert page.inner_text("#answer h3") == f"AS {asn}{runs}"
        *_, outcome, fooled, path = page.locator("#answer tr:last-child td").all_inner_texts()
        assert (outcome, path) == (fates[asn].outcome, " ".join(map(str, fates[asn].path)))
        assert fooled == ("no" if runs else "yes")
    page.fill("#search", "23456")
    assert "There is no AS 23456" in page.inner_text("#answer")
    assert {"Share fooled by tier (model)", "Outcomes"} < {*page.locator("h3").all_inner_texts()}
