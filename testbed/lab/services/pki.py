"""The keys and certificates that exist before the scenario begins. All are made anew for a lab."""

import base64
import hashlib
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

LIFETIME = timedelta(days=90)

Key = ec.EllipticCurvePrivateKey


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def key_pem(key: Key) -> str:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
    return key.private_bytes(*form, serialization.NoEncryption()).decode()


def thumbprint(key: Key) -> str:
    """By which an ACME challenge names an account's key (RFC 7638)."""

    def encoded(data: bytes) -> str:
        return base64.urlsafe_b64encode(data).decode().rstrip("=")

    point = key.public_key().public_numbers()
    x, y = (encoded(each.to_bytes(32)) for each in (point.x, point.y))
    members = json.dumps({"crv": "P-256", "kty": "EC", "x": x, "y": y}, separators=(",", ":"))
    return encoded(hashlib.sha256(members.encode()).digest())


class Credential(NamedTuple):
    """In PEM."""

    chain: str
    key: str

    def write(self, path: Path) -> None:
        path.write_text(self.chain + self.key)


def _named(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


class Root:
    def __init__(self, name: str) -> None:
        self._name, self._key = _named(name), new_key()
        signs = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        self.pem = self._signed(self._name, self._key, x509.BasicConstraints(True, None), signs)

    def issue(self, name: str) -> Credential:
        key, names = new_key(), x509.SubjectAlternativeName([x509.DNSName(name)])
        return Credential(self._signed(_named(name), key, names), key_pem(key))

    def _signed(self, subject: x509.Name, key: Key, *critical: x509.ExtensionType) -> str:
        since, public = datetime.now(UTC) - timedelta(hours=1), key.public_key()
        builder = x509.CertificateBuilder(
            self._name, subject, public, x509.random_serial_number(), since, since + LIFETIME
        )
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        for each in (*critical, issuer, x509.SubjectKeyIdentifier.from_public_key(public)):
            builder = builder.add_extension(each, critical=each in critical)
        certificate = builder.sign(self._key, hashes.SHA256())
        return certificate.public_bytes(serialization.Encoding.PEM).decode()
