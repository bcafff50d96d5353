"""Bad input gets a file, a line, a cause and a hint."""

import copy
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.inputs.errors import BadInput
from testbed.lab.plan import make_plan
from testbed.lab.routers import frr
from testbed.scenario.load import load, loads
from tests.scenario.test_load import EVERYTHING
from tests.support import HIJACK, SMALL


def error(text):
    with pytest.raises(BadInput) as caught:
        loads(text)
    return str(caught.value).removeprefix("scenario.yaml:")


def event(text):
    return f"{SMALL}events:\n  - {text}\n"


def lie(text):
    return event(f"lie: {{by: 1, prefix: 198.18.0.0/16, {text}}}")


def topology(text):
    return f"origins: {{}}\ntopology: {text}\n"


CASES = [
    (
        HIJACK.replace("by: 666", "by: 667"),
        "6: events[0].hijack.by: AS 667 is not in the topology (did you mean 666?)",
    ),
    (SMALL + "evnts: []", "5: evnts: unknown key 'evnts' (did you mean events?)"),
    (SMALL + "origins: {}", "5: the key 'origins' is repeated (first on line 4); keep one"),
    (
        SMALL.replace("]}", "], AS777: 100.64.0.0/24}"),
        "4: origins.AS777: the key 'AS777' repeats '777'",
    ),
    (SMALL.replace("{777", "{AS778"), "4: origins.AS778: AS 778 is not in the topology"),
    (
        SMALL.replace("[2, 777]", "[2, 777], [777, 1]"),
        "2: topology.provider_customer[3]: provider cycle: 1 > 2 > 777 > 1",
    ),
    (
        SMALL.replace("0.0/16", "0.1/16"),
        "4: origins.777[0]: 198.18.0.1/16 has host bits set (did you mean 198.18.0.0/16?)",
    ),
    (
        SMALL + "events: [hijack: {by: 666, prefix: 10.0.0.0/16}]",
        "5: events[0].hijack.prefix: 10.0.0.0/16 is outside the lab",
    ),
    (SMALL.replace("/16", ""), "4: origins.777[0]: '198.18.0.0' is not a prefix"),
    (SMALL.replace("2, 3", "2, 4294967295"), "3: topology.peers[0][1]: AS 4294967295 is out of"),
    (SMALL.replace("2, 3", "2, 65000:1"), "3: topology.peers[0][1]: '65000:1' is not an AS number"),
    (SMALL.replace("2, 3", "2, 1"), "3: topology.peers[0]: AS 2 and AS 1 are already linked by"),
    (SMALL.replace("2, 3", "2, 2"), "3: topology.peers[0]: AS 2 is linked to itself"),
    (SMALL.replace("[[2, 3]]", "[2, 3]"), "3: topology.peers[0]: a link is a list of exactly two"),
    (SMALL.replace("  peers", "\tpeers"), "3: not valid YAML or JSON"),
    (SMALL + "---\nname: another", "6: a second document"),
    (SMALL + "name: \x07", "5: holds a control character"),
    (SMALL + "name: &a [*a]", "5: *a must come after all of &a"),
    (SMALL + "defences: {sobgp: {ases: all}}", "5: defences.sobgp: unknown defence 'sobgp'"),
    (SMALL + "defences: {bnet: {ases: all}}", "5: defences.bnet: unknown defence 'bnet' (did you"),
    (SMALL + "defences: {bnte: {}}", "5: defences.bnte: say who runs it"),
    (SMALL + "defences: {bnte: {ases: [1, 4]}}", "5: defences.bnte.ases[1]: AS 4 is not in the"),
    (SMALL + "defences: {bnte: {ases: 130%}}", "5: defences.bnte.ases: '130%' is out of range"),
    (SMALL + "defences: {bnte: {ases: 1, detla: 1}}", "5: defences.bnte.detla: unknown key"),
    (
        SMALL + "defences: {bnte: {ases: 1, per_as: {2: {k: 1}}}}",
        "5: defences.bnte.per_as.2: AS 2 does not run it",
    ),
    (
        SMALL + "defences:\n  bnte:\n    ases: 1\n    per_as: {AS1: {accept: {delay: [9ms, 1ms]}}}",
        "8: defences.bnte.per_as.AS1.accept.delay: the lowest value comes first",
    ),
    (SMALL + "prefer: {3: [[3, 1, 777]]}", "5: prefer.3[0]: AS 1 is not a neighbour of AS 3"),
    (SMALL + "prefer: {3: [[2, 777]]}", "5: prefer.3[0]: a path starts with AS 3"),
    (SMALL + "prefer: {3: [3, 2, 777]}", "5: prefer.3: expected a list of paths"),
    (SMALL + "settings: {mrai: 500ms}", "5: settings.mrai: FRR takes this timer in whole seconds"),
    (SMALL + "settings: {keepalive: 5, hold_time: 9}", "5: settings.keepalive: FRR sends three"),
    (SMALL + "expect: {}", "5: expect: expects nothing"),
    (SMALL + "expect: {phase: 3, fooled: []}", "5: expect.phase: there is no phase '3'"),
    (SMALL + "expect: {outcomes: {hijaked: all}}", "5: expect.outcomes.hijaked: 'hijaked' is not"),
    (SMALL + "expect: {address: 198.18.0.2, fooled: []}", "5: expect.address: 198.18.0.2 is not"),
    (SMALL + "watch: []\nexpect: {fooled: []}", "6: expect: no address is watched"),
    (SMALL + "expect: {routes: {1: {198.18.0.0/17: none}}}", "5: expect.routes.1.198.18.0.0/17: n"),
    ("", "1: the file is empty"),
    ("- 1", "1: expected keys with values"),
    ("topology: {peers: [[1, 2]]}", "1: the key origins is missing"),
    (topology("{}"), "2: topology: no links"),
    (topology("{file: absent.txt}"), "2: topology.file: no file 'absent.txt'"),
    (topology("{file: youtube-2008.as-rel, size: 31}"), "2: topology.size: the graph has only 30"),
    (topology("{generator: tiered, size: 5}"), "2: topology.size: size goes only with file or"),
    (topology("{generator: barabasi-albert}"), "2: topology.generator: barabasi-albert needs"),
    (
        topology("{generator: barabasi-albert, size: 1000000000}"),
        "2: topology.size: '1000000000' is over the limit of 50000",
    ),
    (topology("{peers: [[1, 2]], link: {delay: 5}}"), "2: topology.link.delay: '5' is not a time"),
    (topology("{peers: [[1, 2]], link: {loss: 0.1}}"), "2: topology.link.loss: '0.1' is not a per"),
    (
        topology("{peers: [[1, 2]], link: {bandwidth: 1MB/s}}"),
        "2: topology.link.bandwidth: '1MB/s'",
    ),
    (event("hold: 1s"), "6: events[0]: an event needs one of hijack, leak"),
    (event("{leak: {by: 3}, stop: {by: 3}}"), "6: events[0].stop: leak and stop share an event"),
    (event("lie: {by: 1}"), "6: events[0].lie: the key prefix is missing"),
    (lie("path: [2, 777]"), "6: events[0].lie.path: a path starts with the AS that holds it"),
    (lie("path: [1, 777], to: 3"), "6: events[0].lie.to: AS 3 is not a neighbour of AS 1"),
    (lie("path: [1, 777], cover: 1%"), "6: events[0].lie.cover: AS 777 is not a neighbour"),
    (lie("path: [1, 2], cover: 60%"), "6: events[0].lie.cover: cover is the lesser part"),
    (lie("path: [1, 1], cover: 1%"), "6: events[0].lie.cover: this path has no next hop"),
    (lie("path: [1]").replace("0/16, p", "0/17, p"), "6: events[0].lie.prefix: nobody announces"),
    (SMALL + "prefer: {3: {next_hops: [1]}}", "5: prefer.3.next_hops[0]: AS 1 is not a neighbour"),
    (SMALL + "prefer: {3: {paths: [[3, 1]]}}", "5: prefer.3.paths[0]: AS 1 is not a neighbour"),
    (SMALL + "prefer: {3: {paths: [3, 2]}}", "5: prefer.3.paths: expected a list of paths"),
    (SMALL + "prefer: {3: {only: true}}", "5: prefer.3.only: that forbids every route"),
    (SMALL + "prefer: {3: {hops: [2]}}", "5: prefer.3.hops: unknown key 'hops'"),
    (SMALL + "prefer: {3: [[3, x]]}", "5: prefer.3[0][1]: "),
    (SMALL + "withhold: {2: [{to: [666]}]}", "5: withhold.2[0].to[0]: AS 666 is not a neighbour"),
    (event("hijack: {by: 666, prefix: []}"), "6: events[0].hijack.prefix: the list is empty"),
    (
        event("hijack: {by: 666, prefix: 198.18.0.0/16, path: [777]}"),
        "6: events[0].hijack.path: a path starts with the AS that holds it "
        "(did you mean [666, 777]?)",
    ),
    (
        event("hijack: {by: 666, prefix: 198.18.0.0/16, to: [2]}"),
        "6: events[0].hijack.to[0]: AS 2 is not a neighbour of AS 666, which has 1",
    ),
    (
        event("hijack: {by: 777, prefix: 198.18.1.0/24}"),
        "6: events[0].hijack.prefix: AS 777 is the rightful holder",
    ),
    (
        event("withdraw: {by: 777, prefix: 198.18.1.0/24}"),
        "6: events[0].withdraw.prefix: AS 777 does not announce 198.18.1.0/24",
    ),
    (
        event("hijack: {by: 666, prefix: 100.64.0.0/24, intercept: true}"),
        "6: events[0].hijack.intercept: nobody else announces 100.64.0.0/24",
    ),
    (event("leak: {by: 2, to: 777}"), "6: events[0].leak.to: AS 777 gets every route anyway"),
    (event("leak: {by: 2, prefix: 198.18.1.0/24}"), "6: events[0].leak.prefix: nobody announces"),
    (event("degrade: {by: 2}"), "6: events[0].degrade: degrades nothing"),
    (
        event("{leak: {by: 3}, hold: 10s}\n  - {stop: {by: 3}, at: 2s}"),
        "7: events[1].at: comes too soon; the events before it last until 10s",
    ),
    (SMALL + "settings: {mrai: 5s, timeout: 5s}", "5: settings.timeout: no phase can be seen"),
    (event("stop: {by: 3}"), "6: events[0].stop.by: AS 3 has no attack to stop"),
    (event("restore: {link: [1, 2]}"), "6: events[0].restore.link: this link has not failed"),
    (event("fail: {link: [1, 3]}"), "6: events[0].fail.link: AS 3 is not a neighbour of AS 1"),
    (
        event("{leak: {by: 3}, at: 2s}\n  - {stop: {by: 3}, at: 1s}"),
        "7: events[1].at: comes too soon",
    ),
]


@pytest.mark.parametrize(("text", "message"), CASES, ids=[message for _, message in CASES])
def test_message(text, message):
    assert error(text).startswith(message)
    assert error(text).count("\n") <= 1


def test_deep_nesting():
    assert "limit of 32 levels" in error("name: " + "[" * 1_000_000)


def test_deep_nesting_through_aliases():
    text = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 900))
    assert "limit of 32 levels" in error(text)


def test_alias_bomb():
    levels = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 20))
    assert "limit of 500,000 values" in error("a0: &a0 [x]\n" + "".join(levels))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * (5 << 20), "s.yaml: larger than the limit of 4 MiB"),
        (f"{SMALL}name: caf\xe9".encode("latin-1"), "s.yaml:5: byte 0xe9 is not UTF-8 text"),
    ],
    ids=["oversize", "code page"],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "s.yaml").write_bytes(content)
    with pytest.raises(BadInput, match=message):
        load(tmp_path / "s.yaml")


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


WRITTEN = yaml.load(EVERYTHING, yaml.BaseLoader)


def with_value(place, value):
    data = parent = copy.deepcopy(WRITTEN)
    for step in place[:-1]:
        parent = parent[step]
    parent[place[-1]] = value(parent[place[-1]])
    return json.dumps(data)


VALUES = st.recursive(
    st.none() | st.integers() | st.text(max_size=8) | st.sampled_from(["1", "2", "666", "all"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from(list(places(WRITTEN))[1:]), VALUES)
def test_any_wrong_value_is_refused_with_a_line_or_gives_a_plan(place, value):
    try:
        assert make_plan(loads(with_value(place, lambda _: value))).routers
    except BadInput as refusal:
        assert str(refusal).startswith("scenario.yaml:1: ")


@pytest.mark.parametrize("payload", ["\nrouter EVIL", "; touch EVIL", "%$(EVIL)", " {{ EVIL }}"])
def test_no_text_reaches_a_router(payload):
    accepted = []
    for place in list(places(WRITTEN))[1:]:
        try:
            plan = make_plan(loads(with_value(place, lambda old: f"{old}{payload}")))
        except BadInput:
            continue
        accepted.append(place)
        for router, pack in zip(plan.routers.values(), plan.packs, strict=True):
            assert "EVIL" not in repr(router) + frr.configuration("bgpd", plan, pack)
    assert accepted == [("name",)]


def test_an_ipv6_zone_cannot_carry_text():
    assert "is not an address" in error(SMALL + "watch: ['2001:db8::1%; reboot']")
    assert "is not a prefix" in error(SMALL.replace("198.18.0.0/16", "'2001:db8::%x/48'"))
