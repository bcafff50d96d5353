"""Who runs a defence: from a file, by tier and by customer cone."""

import pytest

import testbed
from testbed.inputs.errors import InputWarning

# AS 3 has the most neighbours, and AS 1 the largest cone.
LINKS = {
    "provider_customer": [(1, 4), (4, 3), (2, 9), (3, 5), (3, 6), (3, 7), (3, 8)],
    "peers": [(1, 2)],
}


def deployed(topology=LINKS, **keys):
    scenario = testbed.build(topology=topology, origins={}, defences={"rov": keys})
    return scenario.defences["rov"]


@pytest.mark.parametrize(
    ("keys", "ases"),
    [
        ({"ases": "all", "among": "stubs"}, (5, 6, 7, 8, 9)),
        ({"ases": "all", "among": "transit", "except": 4}, (1, 2, 3)),
        ({"ases": "all", "among": "clique"}, (1, 2)),
        ({"ases": "11%", "strategy": "largest"}, (3,)),
        ({"ases": "33%", "strategy": "cone"}, (1, 3, 4)),
        ({"ases": "50%", "strategy": "cone", "among": "transit"}, (1, 4)),
    ],
)
def test_a_share_is_of_its_tier_and_by_its_strategy(keys, ases):
    assert deployed(**keys).ases == ases


@pytest.mark.parametrize(
    "text",
    [
        '["1", 3, "AS9", 64500]',
        'name,asn\n"A, Inc.",1\nB,3\n,9\nC,64500',
        "ASN\r\n1\r\n# a remark\r\nAS3\r\n\r\n9,\r\n64500\r\n1",
    ],
)
def test_those_of_a_file_that_are_outside_are_counted_and_passed_over(tmp_path, text):
    (file := tmp_path / "adopters").write_text(text)
    with pytest.warns(InputWarning, match="1 of its 4 ASes are not in the topology"):
        found = deployed(**{"ases": {"file": file}, "except": 3})
    assert found.facts() == {"ases": [1, 9], "passed_over": 1}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1\n2 3\n", r"adopters:2: '2 3' is not an AS number"),
        ("[1, 1.5]", "adopters: item 2: '1.5' has a point"),
        ("asn\n1.0\n", "adopters:2: '1.0' has a point"),
        ("asn\n#N/A\n", "adopters:2: 'N/A' is not an AS number"),
        ('{"ases": [1]}', "expected a list of ASes"),
        ("[1,", "not JSON"),
        ("# nobody\n", "lists no AS"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, said):
    (file := tmp_path / "adopters").write_text(text)
    with pytest.raises(testbed.BadInput, match=said):
        deployed(ases={"file": file})


def test_on_the_whole_internet(data):
    whole = {"file": data / "caida/20240601.as-rel2.txt.bz2"}
    with pytest.warns(InputWarning):
        real = deployed(whole, ases={"file": data / "rpki/rov-adopters-20250310.json"})
    assert len(real.ases) + real.passed_over == 7275
    assert {174, 1299, 3356} < {*deployed(whole, ases="0.01%", strategy="cone").ases}
    assert {174, 701, 1299, 3356, 7018} < {*deployed(whole, ases="all", among="clique").ases}
    tenth, half = (deployed(whole, ases=share).ases for share in ("10%", "50%"))
    assert (len(tenth), len(half), {*tenth} < {*half}) == (7701, 38503, True)
