"""How alliances form (section 2.4)."""

from testbed.defences.actions import Note
from testbed.defences.airs.messages import Message, Verb
from testbed.defences.airs.office import Office


class Alliance:
    def __init__(self, office: Office) -> None:
        self.leads = office.asn in office.kit.leaders
        self.members: set[int] = set()
        self._office = office
        self._joined: set[int] = set()
        self._nearby = office.kit.graph.within(office.asn, office.options.radius)

    def invite(self) -> None:
        kit = self._office.kit
        for asn in sorted(self._nearby & kit.agents - {*kit.leaders}) if self.leads else ():
            self._office.send(asn, Message(Verb.INVITE))

    def invited(self, leader: int) -> None:
        """The interest function: the inviter's size, its record, and its distance."""
        office, kit = self._office, self._office.kit
        larger = leader in kit.leaders and kit.degree(leader) >= kit.degree(office.asn)
        if larger and office.trusts(leader) and leader in self._nearby and not self.leads:
            self._joined.add(leader)
            office.send(leader, Message(Verb.JOIN))

    def joined(self, member: int) -> None:
        if self.leads and member in self._nearby and member not in self.members:
            self.members.add(member)
            self._office.desk.do(Note("joined", {"member": member}))

    def whom_to_ask(self, target: int) -> set[int]:
        """The leaders to ask for a reputation; none if it is to be computed here.

        No leader is asked about itself.
        """
        office = self._office
        known = set(office.kit.leaders) if self.leads else self._joined
        fit = {
            asn
            for asn in known - {target, office.asn}
            if office.trusts(asn) and office.answers(asn)
        }
        if self.leads:
            return set() if target in self.members else fit
        return set(sorted(fit, key=lambda asn: (-office.kit.degree(asn), asn))[:1])
