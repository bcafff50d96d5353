"""Reports as people use them: going back, on a phone, by touch and on paper."""

import pytest

import testbed
from tests.large import write_large
from tests.support import HIJACK, command

DEFENDED = f"""{HIJACK}  - stop: {{by: 666}}
names: {{777: YouTube}}
roas: origins
defences: {{rov: {{ases: [2]}}, bgpsec: {{ases: [2, 777]}}, next_hop: {{ases: [1, 2]}}}}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    testbed.run_scenario(testbed.loads(DEFENDED), folder := tmp_path_factory.mktemp("run"))
    return folder / "report.html"


def hijacked(page):
    return page.locator("#graph polygon[data-kind=hijacked]").count()


@pytest.mark.lab
class TestRun:
    def test_controls_and_graph_agree_after_going_back(self, view, report):
        page = view(report)
        page.select_option("#phase", index=2)
        page.goto("about:blank")
        page.go_back()
        chosen = page.eval_on_selector("#phase", "box => box.selectedIndex")
        assert hijacked(page) == {1: 1, 2: 0}[chosen]

    def test_one_table_near_the_top_has_what_each_defence_cost(self, view, report):
        page = view(report)
        rows = [row.split("\t") for row in page.locator("#costs tr").all_inner_texts()]
        costs = {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[1:]}
        assert costs.keys() == {"rov", "bgpsec", "next_hop"}
        assert (costs["rov"]["routes refused"], costs["rov"]["bytes on the wire"]) == ("1", "0")
        assert "0" not in (costs["bgpsec"]["of those, in UPDATEs"], costs["next_hop"]["messages"])
        assert (
            page.locator("#costs").bounding_box()["y"] < page.locator("#graph").bounding_box()["y"]
        )

    def test_a_zoomed_graph_follows_the_finger_and_the_arrow_keys(self, view, report):
        page = view(report)
        page.click("#zoom-in")
        page.locator("#graph").scroll_into_view_if_needed()
        box, touch = page.locator("#graph").bounding_box(), page.context.new_cdp_session(page)
        touch.send("Emulation.setTouchEmulationEnabled", {"enabled": True})

        def left():
            return page.locator("[data-as='2'] polygon").bounding_box()["x"]

        before, x, y = left(), box["x"] + box["width"] / 2, box["y"] + 30
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6]):
            point = {"x": x + 10 * step, "y": y}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert (dragged := left()) - before == pytest.approx(60, abs=11)
        page.press("#graph", "ArrowRight")
        assert left() < dragged

    def test_play_brings_the_legend_into_view(self, view, report):
        page = view(report)
        page.set_viewport_size({"width": 1366, "height": 650})
        page.click("#play")
        legend = page.locator("#legend").bounding_box()
        assert 0 <= legend["y"] < legend["y"] + legend["height"] <= 650

    def test_the_contents_and_printing_open_what_is_folded(self, view, report):
        page = view(report)
        assert page.locator("details:not([open]) >> text=Defence: next_hop").count() == 1
        page.click("header nav >> text=Defence: next_hop")
        assert page.locator("details[open] > summary").all_inner_texts() == ["Defence: next_hop"]
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("details:not([open])").count() == 0

    @pytest.mark.parametrize(
        ("written", "said"),
        [("YouTube", "AS 777"), ("ASN 666", "AS 666"), ("AS 999", "There is no AS 999")],
    )
    def test_an_as_is_found_as_people_write_it(self, view, report, written, said):
        page = view(report)
        page.fill("#find", written)
        assert page.inner_text("#details").startswith(said)


def test_a_search_of_the_whole_graph_answers_at_once_on_a_phone(view, tmp_path, own_cache):
    write_large(tmp_path)
    (tmp_path / "s.yaml").write_text("""
        topology: {file: large.as-rel}
        origins: {10000: 198.18.0.0/16}
        events: [hijack: {by: 9000, prefix: 198.18.3.0/24}]
    """)
    assert command("run", "s.yaml", "--engine=model", "--out=o", cwd=tmp_path).returncode == 0
    page = view(tmp_path / "o/report.html")
    page.set_viewport_size({"width": 390, "height": 700})
    for asn, said in (("ASN 9000", "the attacker"), ("10000", "the victim"), ("5000", "is fooled")):
        page.fill("#search", asn)
        assert said in page.inner_text("#answer strong")
    for cell in page.locator("#answer strong, #answer td").all():
        box = cell.bounding_box()
        assert box["x"] + box["width"] <= 390
        assert cell.evaluate("cell => cell.scrollWidth <= cell.clientWidth + 1")


def test_a_sweeps_rows_lead_to_readable_trials_and_back(view, tmp_path):
    (tmp_path / "s.yaml").write_text(HIJACK)
    options = "--engine=model", "--out=o", "--vary=events[0].hijack.by=666,1"
    assert command("sweep", "s.yaml", *options, cwd=tmp_path).returncode == 0
    page = view(tmp_path / "o/report.html")
    assert "5 ASes" in page.inner_text("header")
    page.click("a[href='#point-2']")
    page.click("a[href='#trial-2']")
    assert "AS 1 fooled" in page.inner_text("#trial-2")
