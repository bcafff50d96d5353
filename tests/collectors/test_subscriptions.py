"""RIS Live's filters."""

import json

import pytest

from testbed.collectors.subscriptions import Subscriptions

MESSAGE = {
    "host": "testbed",
    "type": "UPDATE",
    "peer": "100.64.0.1",
    "path": [12, 3, 666],
    "announcements": [{"next_hop": "100.64.0.1", "prefixes": ["198.18.3.0/24"]}],
    "withdrawals": [],
    "raw": "FF",
}


def asking(*requests):
    client = Subscriptions()
    answers = [client.hear(json.dumps({"type": kind, "data": data})) for kind, data in requests]
    return client.message_for(MESSAGE), answers[-1]


@pytest.mark.parametrize(
    ("wanted", "matches"),
    [
        (None, True),
        ({"host": "rrc21"}, False),
        ({"type": "UPDATE", "require": "announcements", "peer": "100.64.0.1"}, True),
        ({"require": "withdrawals"}, False),
        *(({"path": each}, True) for each in (3, "^12,3", "3,666$", "!^3")),
        *(({"path": each}, False) for each in (2, "^3", "12,666", "!666$")),
        ({"prefix": ["2001:db8::/32", "198.18.0.0/16"]}, True),
        ({"prefix": "198.18.0.0/16", "moreSpecific": False}, False),
        ({"prefix": "198.18.3.0/25"}, False),
        ({"prefix": "198.18.3.0/25", "lessSpecific": True}, True),
    ],
)
def test_filters(wanted, matches):
    message, answers = asking(("ris_subscribe", wanted))
    assert (bool(message), answers) == (matches, [])


def test_the_other_requests():
    raw = {"socketOptions": {"includeRaw": True}}
    assert "raw" not in asking(("ris_subscribe", {}))[0]["data"]
    assert asking(("ris_subscribe", raw), ("ris_subscribe", {"path": 1}))[0]["data"] == MESSAGE
    assert asking(("ris_subscribe", {"path": 3}), ("ris_unsubscribe", {"path": 3})) == (None, [])
    assert asking(("ping", None))[1] == [{"type": "pong", "data": None}]
    for request in (("ris_subscribe", {"prefix": "x"}), ("other", None)):
        message, (answer,) = asking(request)
        assert (message, answer["type"]) == (None, "ris_error")
