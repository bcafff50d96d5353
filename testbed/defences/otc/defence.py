from testbed.defences.interface import Defence, Options


class Otc(Defence[Options]):
    """FRR's RFC 9234 roles, which stop leaks."""

    template = "otc"
