"""X.509 certificates that bind a P-256 key to an ASN and its prefixes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from ipaddress import ip_network

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from testbed.bgp.update import Key, key_of
from testbed.defences import Network
from testbed.defences.base.keys import new_key, verifies

LIFETIME = timedelta(days=365)

_DER = serialization.Encoding.DER
_PREFIX_URN = "urn:x-prefix:"


@dataclass(frozen=True, eq=False)
class Certificate:
    der: bytes
    asn: int
    is_hub: bool
    prefixes: frozenset[Key]
    key: ec.EllipticCurvePublicKey

    def signed(self, signature: bytes, statement: bytes) -> bool:
        return verifies(self.key, signature, statement)


class Authority:
    def __init__(self, name: str) -> None:
        self._key = new_key()
        self._name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        is_ca = x509.BasicConstraints(ca=True, path_length=0)
        self.der = self._sign(self._name, self._key.public_key(), [is_ca])

    def issue(
        self, asn: int, key: ec.EllipticCurvePublicKey, prefixes: Iterable[Network], is_hub: bool
    ) -> bytes:
        subject = [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, "hub" if is_hub else "member"),
            x509.NameAttribute(NameOID.COMMON_NAME, f"AS{asn}"),
        ]
        extensions: list[x509.ExtensionType] = [x509.BasicConstraints(ca=False, path_length=None)]
        # RFC 3779 binds ranges, which would let an AS take a prefix that it has delegated.
        if names := [x509.UniformResourceIdentifier(f"{_PREFIX_URN}{p}") for p in prefixes]:
            extensions.append(x509.SubjectAlternativeName(names))
        return self._sign(x509.Name(subject), key, extensions)

    def _sign(
        self,
        subject: x509.Name,
        key: ec.EllipticCurvePublicKey,
        extensions: Iterable[x509.ExtensionType],
    ) -> bytes:
        now = datetime.now(UTC)
        draft = x509.CertificateBuilder(
            self._name,
            subject,
            key,
            x509.random_serial_number(),
            now - timedelta(1),
            now + LIFETIME,
        )
        for extension in extensions:
            draft = draft.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        return draft.sign(self._key, hashes.SHA256()).public_bytes(_DER)


@lru_cache(maxsize=1 << 15)
def read_certificate(der: bytes) -> Certificate:
    """Only decodes, so the ASes of one process can share the result. Raises ValueError."""
    try:
        parsed = x509.load_der_x509_certificate(der)
        subject, key = {each.oid: each.value for each in parsed.subject}, parsed.public_key()
        names = [
            name
            for extension in parsed.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for name in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
        ]
        if not isinstance(key, ec.EllipticCurvePublicKey):
            raise ValueError("not an elliptic-curve key")
        return Certificate(
            der=der,
            asn=int(str(subject[NameOID.COMMON_NAME]).removeprefix("AS")),
            is_hub=subject[NameOID.ORGANIZATIONAL_UNIT_NAME] == "hub",
            prefixes=frozenset(key_of(ip_network(n.removeprefix(_PREFIX_URN))) for n in names),
            key=key,
        )
    except Exception as error:  # the library has many kinds, with no common base
        raise ValueError(f"not an AS's certificate: {error}") from None


class Authorities:
    """The CAs whose word an AS takes."""

    def __init__(self, ders: Iterable[bytes]) -> None:
        self._by_name = {ca.subject: ca for ca in map(x509.load_der_x509_certificate, ders)}

    def issued(self, certificate: Certificate) -> bool:
        parsed = x509.load_der_x509_certificate(certificate.der)
        try:
            parsed.verify_directly_issued_by(self._by_name[parsed.issuer])
        except (KeyError, ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
            return False
        return parsed.not_valid_before_utc <= datetime.now(UTC) <= parsed.not_valid_after_utc
