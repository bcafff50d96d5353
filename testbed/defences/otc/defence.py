from testbed.bgp.relationships import RESTRICTED, Role
from testbed.defences import Actions, Code, Defence, JudgesRoutes, Options, Reject, Rewrite, Route


class Otc(JudgesRoutes, Defence[Options]):
    """FRR's RFC 9234 roles, which stop leaks.

    The methods are that RFC's section 5, for a liar, whose router must let its lies out.
    """

    template = "otc"

    def importing(self, now: float, neighbour: int, route: Route) -> Actions:
        role, mark = self.own.neighbours[neighbour], route.attribute(Code.OTC)
        if mark is None:
            if role in RESTRICTED:
                yield Rewrite(route.having(Code.OTC, neighbour.to_bytes(4)))
        elif role is Role.CUSTOMER or (role is Role.PEER and mark != neighbour.to_bytes(4)):
            yield Reject("it is only for customers, so it was leaked")

    def exporting(self, now: float, neighbour: int, route: Route) -> Actions:
        role = self.own.neighbours[neighbour]
        if route.attribute(Code.OTC) is None:
            if role in (Role.CUSTOMER, Role.PEER):
                yield Rewrite(route.having(Code.OTC, self.own.asn.to_bytes(4)))
        elif role in RESTRICTED:
            yield Reject("it is only for customers")
