"""One AS's key and certificates. Every signature that it makes or checks is counted here."""

from collections import Counter

from testbed.bgp.update import Key
from testbed.defences.base.keys import ECDSA, unpack_key
from testbed.defences.dttm.config import Config
from testbed.defences.dttm.pki.certificates import Certificate, read_certificate

MOST_REMEMBERED = 100_000


class Keyring:
    def __init__(self, config: Config) -> None:
        self.certificates = {each.asn: each for each in map(read_certificate, config.certificates)}
        self.costs = Counter(certificates_given=len(self.certificates))
        self._key = unpack_key(config.key)
        self._verified: set[tuple[int, bytes, bytes]] = set()
        self._reissued: dict[int, Certificate] = {}

    def reissue(self, certificate: Certificate) -> set[Key]:
        """It replaces the one held, or any that is obtained later. Gives the prefixes affected."""
        self._reissued[certificate.asn] = certificate
        if not (old := self.certificates.get(certificate.asn)):
            return set()
        self.certificates[certificate.asn] = certificate
        return set(old.prefixes ^ certificate.prefixes)

    def add(self, certificate: Certificate) -> None:
        self.certificates[certificate.asn] = self._reissued.get(certificate.asn, certificate)
        self.costs["certificates_obtained"] += 1

    def sign(self, statement: bytes) -> bytes:
        self.costs["signatures"] += 1
        return self._key.sign(statement, ECDSA)

    def verify(self, signer: Certificate, signature: bytes, statement: bytes) -> bool:
        """Routes from several neighbours share their first hops, which are checked only once."""
        if (claim := (signer.asn, signature, statement)) in self._verified:
            return True
        self.costs["verifications"] += 1
        if not signer.signed(signature, statement):
            return False
        if len(self._verified) >= MOST_REMEMBERED:
            self._verified.clear()
        self._verified.add(claim)
        return True
