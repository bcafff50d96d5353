"""What an OPEN says about how the messages after it are written."""

from dataclasses import dataclass

from testbed.bgp.messages import BAD_OPEN, HEADER_SIZE, Reader

_CAPABILITIES = 2
_EXTENDED_PARAMETERS = b"\xff"  # as the first one's type, after any length but 0 (RFC 9072)
_EXTENDED_MESSAGE, _FOUR_BYTE_ASN, _ADD_PATH = 6, 65, 69


@dataclass(frozen=True)
class Capabilities:
    asn: int
    four_byte_asns: bool
    extended_messages: bool
    sends_path_ids: frozenset[bytes]  # address families, as AFI and SAFI
    takes_path_ids: frozenset[bytes]

    def add_path(self) -> bytes:
        """That capability, as the OPEN had it."""
        sends, takes = self.sends_path_ids, self.takes_path_ids
        modes = (f + bytes([2 * (f in sends) + (f in takes)]) for f in sorted(sends | takes))
        value = b"".join(modes)[:252]
        return bytes([_ADD_PATH, len(value)]) + value


def read_open(message: bytes) -> Capabilities:
    body = Reader(message[HEADER_SIZE:], BAD_OPEN)
    asn = int.from_bytes(body.take(9)[1:3])
    length = body.number(1)
    if length and message.startswith(_EXTENDED_PARAMETERS, HEADER_SIZE + 10):
        length_size, length = 2, int.from_bytes(body.take(3)[1:])
    else:
        length_size = 1
    parameters = Reader(body.take(length), BAD_OPEN)
    codes = set()
    modes: dict[bytes, int] = {}
    while parameters:
        kind, capabilities = parameters.number(1), parameters.part(length_size)
        while kind == _CAPABILITIES and capabilities:
            code, value = capabilities.number(1), capabilities.part(1)
            codes.add(code)
            if code == _FOUR_BYTE_ASN:
                asn = value.number(4)
            while code == _ADD_PATH and value:
                family = value.take(3)
                modes[family] = value.number(1)
    return Capabilities(
        asn=asn,
        four_byte_asns=_FOUR_BYTE_ASN in codes,
        extended_messages=_EXTENDED_MESSAGE in codes,
        sends_path_ids=frozenset(family for family, mode in modes.items() if mode & 2),
        takes_path_ids=frozenset(family for family, mode in modes.items() if mode & 1),
    )
