import gzip
import json

import pytest

from testbed.bgp.vrps import read_payloads
from testbed.inputs.errors import BadInput
from testbed.scenario.load import loads
from tests.support import SMALL

ROW = "AS777,198.18.0.0/16,20,ripe"


def roas(text, folder, phase=0):
    scenario = loads(SMALL + text, folder / "s.yaml")
    again = loads(json.dumps(scenario.as_data()))
    assert again.situations[phase].roas == scenario.situations[phase].roas
    return sorted((str(p), asn, longest) for p, asn, longest in again.situations[phase].roas)


@pytest.mark.parametrize(
    "content",
    [
        f"ASN,IP Prefix,Max Length,Trust Anchor\r\n{ROW}\r\n\r\n",
        '"prefix";"maxLength";"asn"\n"198.18.0.0/16";"20";"777"\n"8.8.8.0/24";"24";"23456"',
        '{"roas": [{"asn": "AS777", "prefix": "198.18.0.0/16", "maxLength": 20}]}',
        '[{"asn": 777, "prefix": "198.18.0.0/16", "max_length": 20}]',
        '[{"asn": 777, "prefix": "198.18.0.0/16", "maxLen": 20.0}]',
        "Origin AS,Prefix,Max Len\n777,198.18.0.0/16,20.0",
        ROW,
        "777;198.18.0.0/16;20",
        "198.18.0.0/16,20,AS777",
        "rsync://a/1.roa,AS777,198.18.0.0/16,20",
    ],
)
def test_exports_as_validators_write_them(content, tmp_path):
    (tmp_path / "v").write_bytes(gzip.compress(content.encode()))
    assert roas("roas: {file: v}", tmp_path) == [("198.18.0.0/16", 777, 20)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2", "v:1: expected a heading"),
        ("ASN,Prefix,Up To\nAS1,10.0.0.0/8,24", "v:2: 'Up To' may be the length"),
        ("ASN,Prefix,Max Length\nAS1,10.0.0.0/8,7", "v:2: '7' is no maximum length"),
        ("ASN,Prefix,Max Length\nAS1,10.0.0.0/8", "v:2: 2 fields"),
        ("ASN,Prefix\nAS1,10.0.0.0/8", r"roas\[0\].file|roas.*none of its 1 ROAs bears"),
        ('{"roas": [{"prefix": "10.0.0.0/8"}]}', r"roas\[0\]: it needs an ASN"),
        ('{"roas": [', "v:1: not JSON"),
    ],
)
def test_a_bad_export_is_named_with_its_line(content, message, tmp_path):
    (tmp_path / "v").write_text(content)
    with pytest.raises(BadInput, match=message):
        roas("roas: {file: v}", tmp_path)


def test_real_roas_are_moved_onto_the_labs_prefixes(tmp_path):
    rows = ["1,10.4.0.0/16,24", "2,10.0.0.0/8,12", "3,10.0.0.0/8,17", "4,10.4.2.0/24,24"]
    rows += ["5,10.5.0.0/16,16", "6,2a00::/29,48"]
    (tmp_path / "v").write_text("\n".join(["ASN,IP Prefix,Max Length", *rows]))
    real = 'real: {198.18.0.0/16: 10.4.0.0/16, "2001:db8:100::/40": "2a00::/32"}'
    assert roas(f"{real}\nroas: [file: v]", tmp_path) == [
        ("198.18.0.0/16", 0, 16),
        ("198.18.0.0/16", 1, 24),
        ("198.18.0.0/16", 3, 17),
        ("198.18.2.0/24", 4, 24),
        ("2001:db8:100::/40", 6, 56),
    ]


def test_real_exports(data, tmp_path):
    assert len([*read_payloads(data / "rpki/rpki-client-sample.json").vrps]) == 19
    text = f"real: {{198.18.0.0/20: 104.20.0.0/20}}\nroas: {{file: {data}/rpki/vrps-20190304.csv}}"
    assert ("198.18.0.0/20", 13335, 20) in roas(text, tmp_path)


def test_roas_change_by_events(tmp_path):
    text = "roas: origins\nevents: [roas: {remove: origins, add: {prefix: 198.18.0.0/17, asn: 0}}]"
    assert roas(text, tmp_path, 0) == [("198.18.0.0/16", 777, 16)]
    assert roas(text, tmp_path, 1) == [("198.18.0.0/17", 0, 17)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("events: [roas: {remove: origins}]", "remove: there is no ROA of 198.18.0.0/16 up to"),
        ("events: [roas: {}]", "give ROAs to add or to remove"),
        ("roas: vrps.csv", "give a ROA like"),
        ("roas: {file: absent.csv}", "no file 'absent.csv'"),
        ("real: {198.18.0.0/16: 10.4.0.0/16, 198.18.1.0/24: 10.4.2.0/24}", "does not lie in"),
        ("observed: [{phase: 1, address: 198.18.0.1, paths: [1 2]}]", "no such phase"),
        ("observed: [{phase: 0, address: 198.18.0.1, paths: [9 2]}]", "AS 9 is not in the"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(BadInput, match=message):
        loads(SMALL + text)
