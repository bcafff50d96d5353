"""Obtaining the certificate of an unknown signer.

A normal node asks its hub, and takes the hub's word. A hub asks the signer, and takes a CA's.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from testbed.defences import Actions, Network, Post, Reconsider, Wake
from testbed.defences.base.fields import batches
from testbed.defences.dttm.config import Config
from testbed.defences.dttm.messages import Verb, write
from testbed.defences.dttm.pki.certificates import Authorities, Certificate, read_certificate
from testbed.defences.dttm.pki.keyring import Keyring

LEAST_TRIES = 2


@dataclass
class _Request:
    due: float  # for the next try
    tries: int = 0
    routes: set[tuple[int, Network]] = field(default_factory=set)
    askers: set[int] = field(default_factory=set)


def _voucher_statement(ders: Sequence[bytes]) -> bytes:
    return b"vouch" + write(Verb.VOUCH, ders)


class CertificateFetcher:
    def __init__(self, asn: int, config: Config, keyring: Keyring, patience_s: float) -> None:
        self._asn, self._config, self._keyring, self._patience_s = asn, config, keyring, patience_s
        self._authorities = Authorities(config.authorities)
        self._vouchers = list(config.vouchers)
        self._most_tries = max(LEAST_TRIES, len(config.vouchers))
        self._requests: dict[int, _Request] = {}
        self._sending = False

    @property
    def busy(self) -> bool:
        return any(not self.has_failed(asn) for asn in self._requests)

    def has_failed(self, signer: int) -> bool:
        """Nobody has answered in time. It is still asked for, at longer intervals."""
        return signer in self._requests and self._requests[signer].tries > self._most_tries

    def distrust(self, hub: int) -> None:
        """Ask this hub last, as it seems to be down."""
        self._vouchers.sort(key=lambda voucher: voucher == hub)

    def trust(self, hub: int) -> None:
        if hub in self._config.vouchers[:1]:
            self._vouchers = list(self._config.vouchers)

    def fetch(
        self, now: float, signers: Iterable[int], route: tuple[int, Network] | None = None
    ) -> Actions:
        """The route is reconsidered when there is an answer, or none in time."""
        for signer in signers:
            request = self._requests.setdefault(signer, _Request(now))
            if route:
                request.routes.add(route)
            if self.has_failed(signer):
                request.due = min(request.due, now + self._patience_s)
                yield Wake(max(now, request.due), self.send)
            elif not request.tries and not self._sending:
                self._sending = True
                yield Wake(now, self.send)  # with whatever else the same UPDATEs call for

    def send(self, now: float) -> Actions:
        self._sending = False
        asks: defaultdict[int, list[bytes]] = defaultdict(list)
        wakes = set()
        for signer, request in self._requests.items():
            if request.due > now + 1e-3:
                continue
            if self._vouchers:
                asks[self._vouchers[request.tries % len(self._vouchers)]].append(signer.to_bytes(4))
            else:
                yield Post(signer, write(Verb.SHOW))
            request.tries += 1
            request.due = now + self._patience_s * max(1, min(30, request.tries - self._most_tries))
            wakes.add(request.due)
            if request.tries == self._most_tries + 1:
                yield from (Reconsider(*route) for route in request.routes)
        yield from (Wake(due, self.send) for due in wakes)
        for voucher, signers in asks.items():
            yield from (Post(voucher, write(Verb.ASK, batch)) for batch in batches(signers))

    def hear(self, now: float, sender: int, verb: Verb, fields: list[bytes]) -> Actions:
        """Raises ValueError for what no honest AS would send."""
        keyring = self._keyring
        if verb is Verb.SHOW:
            yield Post(sender, write(Verb.SHOWN, [keyring.certificates[self._asn].der]))
        elif verb is Verb.ASK and not self._vouchers:
            asked = sorted({int.from_bytes(field) for field in fields} & self._config.signers)
            missing = [asn for asn in asked if asn not in keyring.certificates]
            yield from self._vouch(sender, [asn for asn in asked if asn not in missing])
            yield from self.fetch(now, missing)
            for asn in missing:
                self._requests[asn].askers.add(sender)
        elif verb is Verb.SHOWN and len(fields) == 1:
            certificate = read_certificate(fields[0])
            keyring.costs["verifications"] += 1
            if not self._authorities.issued(certificate):
                raise ValueError("a certificate that no known CA has issued")
            yield from self._take(certificate)
        elif verb is Verb.VOUCH and fields and sender in self._vouchers:
            signature, *ders = fields
            key = keyring.verify(keyring.certificates[sender], signature, _voucher_statement(ders))
            if not key:
                raise ValueError("certificates without the hub's signature")
            if key.revoked:
                return
            self._vouchers.sort(key=lambda voucher: voucher != sender)
            for der in ders:
                yield from self._take(read_certificate(der))
        else:
            raise ValueError(f"a {verb.name} message out of place")

    def _vouch(self, asker: int, signers: Iterable[int]) -> Actions:
        for ders in batches(self._keyring.certificates[asn].der for asn in signers):
            signature = self._keyring.sign(_voucher_statement(ders))
            yield Post(asker, write(Verb.VOUCH, [signature, *ders]))

    def _take(self, certificate: Certificate) -> Actions:
        if request := self._requests.pop(certificate.asn, None):
            self._keyring.add(certificate)
            for asker in request.askers:
                yield from self._vouch(asker, [certificate.asn])
            yield from (Reconsider(*route) for route in request.routes)
