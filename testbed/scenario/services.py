"""The `services` section: web servers, their name server, and a certificate authority."""

import re
from collections.abc import Collection, Iterator
from enum import StrEnum
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainSerializer, model_validator

from testbed.bgp.addresses import Address
from testbed.bgp.values import AsOrSite, Watched
from testbed.inputs.errors import quoted
from testbed.inputs.invalid import Invalid, Place
from testbed.inputs.values import NONE_IS_EMPTY, Section, Several, distinct_keys, read_as

CA_NAME = "acme.test"
USUAL_CLIENTS, MOST_CLIENTS = 40, 250
MOST_NAMES, MOST_PERSPECTIVES = 8, 20
LONGEST_NAME = 64  # that a certificate's subject can hold

_LABEL = r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?"


class Visit(StrEnum):
    GENUINE = "genuine"
    IMPOSTOR = "impostor"  # the client trusted an attacker
    REFUSED = "refused"  # its TLS did not
    FAILED = "failed"


def parse_name(written: object) -> str:
    name = written.strip().lower().removesuffix(".") if isinstance(written, str) else ""
    if len(name) > LONGEST_NAME or not re.fullmatch(rf"(?:{_LABEL}\.)+(?=[a-z]){_LABEL}", name):
        raise ValueError(
            f"{quoted(written)} is not a host's name like wallet.example; "
            f"use up to {LONGEST_NAME} of a-z, 0-9, - and ."
        )
    if name == CA_NAME or name.endswith((".localhost", ".onion", ".arpa")):
        raise ValueError(f"{name} is reserved; use a name like wallet.example")
    if re.search(r"(?:^|\.)..--", name):
        raise ValueError(f"{name} stands for an international name, which the CA does not take")
    return name


def _of_ipv4(address: Address) -> Address:
    if address.version != 4:
        raise ValueError("services run on IPv4 only")
    return address


HostName = Annotated[str, read_as(parse_name), PlainSerializer(str)]
_Served = Annotated[Watched, AfterValidator(_of_ipv4)]


class Authority(Section):
    asn: AsOrSite = Field(alias="in")
    perspectives: Annotated[
        Several[AsOrSite], NONE_IS_EMPTY, Field(max_length=MOST_PERSPECTIVES)
    ] = ()

    @model_validator(mode="after")
    def _all_differ(self) -> Self:
        for at, each in enumerate(self.perspectives):
            if each in (self.asn, *self.perspectives[:at]):
                raise Invalid(f"the CA validates from AS {each} already", "perspectives", at)
        return self

    @property
    def all_perspectives(self) -> tuple[int, ...]:
        return self.asn, *self.perspectives

    @property
    def allowed_dissent(self) -> int:
        """Of the remote perspectives, by section 3.2.2.9 of the Baseline Requirements."""
        return (len(self.perspectives) >= 2) + (len(self.perspectives) >= 6)

    def has_quorum(self, passed: Collection[int]) -> bool:
        dissent = sum(each not in passed for each in self.perspectives)
        return self.asn in passed and dissent <= self.allowed_dissent


class Services(Section):
    web: Annotated[
        dict[HostName, _Served],
        distinct_keys(parse_name),
        Field(min_length=1, max_length=MOST_NAMES),
    ]
    """By host name, its IPv4 address; 8 at most. The address's holder runs the server."""
    dns: _Served | None = None
    """The address of their name server. Without it, every resolver knows the names."""
    ca: Authority | None = None
    """The certificate authority: the AS that it is `in`, and up to 20 remote `perspectives`."""
    dnssec: bool = False
    """Signs the names, and has every resolver validate them."""
    caa: bool = False
    """Publishes a CAA record that allows only the holder's own ACME account."""
    clients: Annotated[Several[AsOrSite], NONE_IS_EMPTY, Field(max_length=MOST_CLIENTS)] | None = (
        None
    )
    """The ASes that fetch the pages after each phase; 250 at most."""
    sample: Annotated[int, Field(ge=0, le=MOST_CLIENTS)] = USUAL_CLIENTS
    """Without `clients`, so many random ASes do."""

    @model_validator(mode="after")
    def _options_have_effect(self) -> Self:
        if self.dnssec and not self.dns:
            raise Invalid("there is no name server to sign for; give its address in dns", "dnssec")
        if self.caa and not self.ca:
            raise Invalid("there is no CA to read the record; give one in ca", "caa")
        if self.clients is not None and "sample" in self.model_fields_set:
            raise Invalid("the clients are listed already; leave out one of the two", "sample")
        return self

    @property
    def addresses(self) -> tuple[Address, ...]:
        return tuple(dict.fromkeys(filter(None, (*self.web.values(), self.dns))))

    def mentions(self) -> Iterator[tuple[int, Place]]:
        if self.ca:
            yield self.ca.asn, ("services", "ca", "in")
            for at, each in enumerate(self.ca.perspectives):
                yield each, ("services", "ca", "perspectives", at)
        for at, each in enumerate(self.clients or ()):
            yield each, ("services", "clients", at)
