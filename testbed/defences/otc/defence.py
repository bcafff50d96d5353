from testbed.defences.interface import Defence, Options


class Otc(Defence[Options]):
    template = "otc"
