import pytest

from testbed.bgp.asn import parse_asn


@pytest.mark.parametrize(
    ("written", "asn"),
    [
        (65001, 65001),
        ("AS65001", 65001),
        (" as 65001 ", 65001),
        ("1.10", 65546),
        ("1.1", 65537),
        ("AS65000.100", 4259840100),
        ("010", 10),
        ("4294967294", 4294967294),
    ],
)
def test_spellings(written, asn):
    assert parse_asn(written) == asn


@pytest.mark.parametrize(
    "written",
    [0, -1, 4294967295, "65535.65535", "1.65536", 23456, "65000:1", 1.1, True, None, "", "1e3"],
)
def test_refused(written):
    with pytest.raises(ValueError, match="AS"):
        parse_asn(written)
