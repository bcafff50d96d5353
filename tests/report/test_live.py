"""`run --live`, in a browser and from programs."""

import asyncio
import json
import re
import signal
import subprocess
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import aiohttp
import pytest

import testbed
from tests.support import HIJACK, SMALL, TESTBED, WALLET, eventually

pytestmark = pytest.mark.lab

EVENT = "hijack: {by: 666, prefix: 198.18.3.0/24}"


@contextmanager
def live(folder, text, *options):
    """Gives the page's address, and the process."""
    (folder / "s.yaml").write_text(text)
    with subprocess.Popen(
        [*TESTBED, "run", "s.yaml", "--out", "out", "--live", "--port", "0", *options],
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=(log := folder / "printed").open("w"),
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield eventually(lambda: re.search(r"live view: (\S+)\n", log.read_text()))[1], process
        finally:
            process.terminate()


def printed(folder, words):
    return eventually(lambda: words in (folder / "printed").read_text(), 120)


def ask(url, body=None, **headers):
    request = urllib.request.Request(url, body and body.encode(), headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=120
        ) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@pytest.mark.parametrize("width", [1320, 390])
def test_a_hijack_from_the_page_changes_the_graph(browser, tmp_path, width):
    page, errors = browser.new_page(viewport={"width": width, "height": 850}), []
    page.set_default_timeout(90_000)
    page.on("pageerror", errors.append)
    with live(tmp_path, WALLET) as (url, process):
        page.goto(url)
        page.wait_for_selector("#doing:has-text('waiting for your event')")
        assert page.locator("#visits [data-visit=genuine]").count() == 9
        assert page.locator("#graph [data-kind=hijacked]").count() == 0
        page.fill("#event", "hijack: {by: 667, prefix: 198.18.3.0/24}")
        page.click("#apply")
        page.wait_for_selector("#refusal:has-text('AS 667 is not in the topology')")
        page.select_option("#by", "666")
        page.select_option("#ready", "hijack the more specific 198.18.3.0/24")
        page.click("#apply")
        page.wait_for_selector("#visits [data-visit=refused]")
        assert page.locator("#graph [data-kind=hijacked]").count() == 8
        page.click("[data-as='20'] polygon")
        assert "a certificate warning" in page.inner_text("#visit")
        page.click("#all-routes summary")
        page.wait_for_selector("#table tr:has-text('198.18.3.0/24'):has-text('20 4 2 1 3 666')")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        printed(tmp_path, "8 refused")
        eventually(lambda: (tmp_path / "printed").read_text().count("report: ") == 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        page.wait_for_selector("#doing:has-text('has ended')")
    assert errors == []


def test_only_the_token_from_its_own_origin_changes_anything(tmp_path):
    with live(tmp_path, SMALL, "--hold") as (url, process):
        printed(tmp_path, "The lab is still up")
        root, port = re.match(r"(http://127.0.0.1:(\d+))/", url).groups()
        refused = [
            ask(f"{root}/event", EVENT),
            ask(f"{root}/"),
            ask(f"{url[:-2]}/event", EVENT),
            ask(f"{url}event", EVENT, Origin="http://elsewhere.example"),
            ask(f"{url}event", EVENT, Origin="null"),
            ask(f"{url}event", EVENT, Origin="http://127.0.0.1:1"),
            ask(f"{url}event", EVENT, Host=f"rebound.example:{port}"),
            ask(f"{url}state", Origin="http://elsewhere.example"),
        ]
        assert {status for status, _ in refused} == {403}
        assert [ask(f"{url}event", each)[0] for each in ("shell 1 ls", "x" * 70_000)] == [400, 413]
        assert len(testbed.read_result(tmp_path / "out").phases) == 1
        sockets = Path("/proc/net/tcp").read_text()
        assert re.findall(rf"(\w+):{int(port):04X} 00000000:0000 0A", sockets) == ["0100007F"]
        assert ask(f"{url}event", EVENT, Origin=root)[0] == 200
        process.communicate("stop: {by: 666}\nexit\n", 120)
    phases = testbed.read_result(tmp_path / "out").phases
    assert [phase.fooled.get("198.18.3.1") for phase in phases] == [None, (1, 2, 3), ()]


def test_a_detector_hears_the_hijack_and_the_pace_changes_no_time(tmp_path):
    text = HIJACK + "collector: {peers: [1, 2]}\n"

    async def listen(url):
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{url}v1/ws/?client=test") as feed,
        ):
            wanted = {
                "prefix": "198.18.0.0/16",
                "path": "666$",
                "socketOptions": {"acknowledge": True},
            }
            await feed.send_json({"type": "ris_subscribe", "data": wanted})
            return [await feed.receive_json(timeout=120) for _ in range(3)]

    with live(tmp_path, text) as (url, _):
        with ThreadPoolExecutor(1) as thread:  # the browser has an event loop in this one
            accepted, *heard = thread.submit(asyncio.run, listen(url)).result()
        printed(tmp_path, "The lab is still up")
    assert accepted["type"] == "ris_subscribe_ok"
    stored = (tmp_path / "out/collector/ris-live.jsonl").read_text().splitlines()
    assert [each["data"]["path"] for each in heard] == [[1, 666], [2, 1, 666]]
    assert heard[-1]["data"] | {"raw": ""} == json.loads(stored[-1])["data"] | {"raw": ""}
    paced, plain = testbed.read_result(tmp_path / "out"), testbed.run_scenario(testbed.loads(text))
    assert [(p.began_s, p.convergence_s) for p in paced.phases] == [
        (p.began_s, p.convergence_s) for p in plain.phases
    ]


def test_a_lab_that_is_built_anew_repeats_nothing_in_the_feed(tmp_path):
    async def listen(url):
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{url}v1/ws/") as feed:
            wanted = {"socketOptions": {"acknowledge": True}}
            await feed.send_json({"type": "ris_subscribe", "data": wanted})
            await feed.receive_json(timeout=120)
            first_of_ipv6 = "hijack: {by: 666, prefix: '2001:db8::/32'}"
            assert (await asyncio.to_thread(ask, f"{url}event", first_of_ipv6))[0] == 200
            return await feed.receive_json(timeout=60)

    with live(tmp_path, SMALL + "collector: {peers: [1]}\n") as (url, _):
        printed(tmp_path, "The lab is still up")
        with ThreadPoolExecutor(1) as thread:
            heard = thread.submit(asyncio.run, listen(url)).result()
    assert heard["data"]["path"] == [1, 666]
