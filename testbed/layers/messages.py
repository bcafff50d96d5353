"""What the shipped defences say to each other."""

from enum import IntEnum
from ipaddress import ip_address
from typing import Any

from scapy import fields as f
from scapy.packet import Packet

from testbed.defences.airs import messages as airs
from testbed.defences.bnte import messages as bnte
from testbed.defences.bnte import witness
from testbed.defences.bnte.meter import Link
from testbed.defences.bnte.terms import Terms
from testbed.defences.coism import messages as coism
from testbed.defences.dttm import messages as dttm
from testbed.defences.monitor.claims import Verdict
from testbed.defences.next_hop import messages as next_hop
from testbed.layers.packets import Whole


def _word(name: str, words: type[IntEnum]) -> Any:
    return f.ByteEnumField(name, min(words).value, {w.value: w.name.lower() for w in words})


def _path(name: str) -> list[Any]:
    count = f"{name}_length"
    ases = f.FieldListField(name, [], f.IntField("asn", 0), count_from=lambda p: getattr(p, count))
    return [f.FieldLenField(count, None, count_of=name), ases]


class _Address(f.StrLenField):
    """Of either IP version. One of IPv4 may be padded to the size of the other."""

    def i2repr(self, packet: Any, packed: bytes) -> str:
        is_v4 = len(packed) == 4 or getattr(packet, "version", 6) == 4
        return str(ip_address(packed[:4] if is_v4 else packed))


class _Value(f.ShortField):
    def i2m(self, packet: Any, value: float | None) -> int:
        return bnte.packed(value or 0)

    def m2i(self, packet: Any, bits: int) -> float:  # type: ignore[override]
        return bnte.unpacked(bits)


class BnteMessage(Packet):
    """Only a quote has terms: in bit/s, as a share, in seconds, and as a price a minute."""

    fields_desc = [
        _word("verb", bnte.Verb),
        f.YesNoByteField("from_requester", 0),
        *(
            f.ConditionalField(_Value(term, 0), lambda p: p.verb == bnte.Verb.QUOTE)
            for term in Terms._fields
        ),
    ]


class WitnessQuestion(Packet):
    fields_desc = [
        f.ByteField("kind", witness.ASK),
        f.IntField("flow", 0),
        f.IntField("provider", 0),
        f.FieldListField("digests", [], f.XLongField("digest", 0)),
    ]


class WitnessAnswer(Packet):
    fields_desc = [
        f.ByteField("kind", witness.ANSWER),
        f.IntField("flow", 0),
        *(f.IEEEDoubleField(name, 0) for name in Link._fields),
        f.FieldListField("arrivals", [], f.IEEEDoubleField("arrival", 0)),
    ]


class Part(Whole):
    fields_desc = [
        f.FieldLenField("length", None, "value"),
        f.XStrLenField("value", b"", length_from=lambda part: part.length),
    ]


class DttmMessage(Packet):
    """Its parts are ASNs, certificates, signatures or notices of revocation."""

    fields_desc = [
        _word("verb", dttm.Verb),
        f.PacketListField("parts", [], Part, max_count=1 << 15),
    ]


class NextHopEntry(Whole):
    """The claim that `a` forwards to `b` what is meant for the prefix."""

    fields_desc = [
        _word("kind", next_hop.Kind),
        *(f.IntField(name, 0) for name in ("tick", "a", "b")),
        f.ByteField("version", 4),
        f.ByteField("prefix_length", 0),
        _Address("prefix", bytes(16), length_from=lambda _: 16),
        f.IntField("before", 0),
        f.ByteField("ttl", 0),
    ]


class NextHopMessage(Packet):
    fields_desc = [f.PacketListField("entries", [], NextHopEntry, max_count=1 << 15)]


class Claim(Whole):
    fields_desc = [
        f.ByteField("prefix_length", 0),
        f.FieldLenField("address_size", None, "prefix", "B"),
        _Address("prefix", bytes(4), length_from=lambda claim: claim.address_size),
        *_path("path"),
    ]


class AirsMessage(Whole):
    fields_desc = [
        f.ShortField("length", 6),
        _word("verb", airs.Verb),
        f.IntField("about", 0),
        f.FieldLenField("count", None, count_of="values", fmt="B"),
        f.FieldListField("values", [], f.IEEEDoubleField("value", 0), count_from=lambda p: p.count),
        f.PacketListField("routes", [], Claim, length_from=lambda p: p.length - 6 - 8 * p.count),
    ]


class AirsBatch(Packet):
    fields_desc = [f.PacketListField("messages", [], AirsMessage, max_count=1 << 15)]


def _signature_size(message: Any) -> int:
    claim = 4 + len(message.claim.prefix) + 4 * len(message.claim.path)
    return int(message.length - 19 - claim - 4 * len(message.way) - len(message.told))


class CoismMessage(Whole):
    fields_desc = [
        f.ShortField("length", 0),
        _word("kind", coism.Kind),
        f.IntField("id", 0),
        f.IntField("origin", 0),
        f.YesNoByteField("validated", 0),
        _word("result", Verdict),
        f.IntField("server", 0),
        f.PacketField("claim", Claim(), Claim),
        *_path("way"),
        f.FieldLenField("told_size", None, "told"),
        f.XStrLenField("told", b"", length_from=lambda message: message.told_size),
        f.XStrLenField("signature", b"", length_from=_signature_size),
    ]


class CoismBatch(Packet):
    fields_desc = [
        f.XStrFixedLenField("mac", bytes(16), 16),
        f.PacketListField("messages", [], CoismMessage, max_count=1 << 15),
    ]


BY_DEFENCE = {
    b"bnte": BnteMessage,
    **dict.fromkeys((b"dttm", b"ttm", b"sbgp"), DttmMessage),
    b"next_hop": NextHopMessage,
    b"airs": AirsBatch,
    b"coism": CoismBatch,
}
