"""A defence as one was written for release 0.1.0. Do not bring its names up to date."""

from testbed.addresses import Network
from testbed.defences.account import Account
from testbed.defences.actions import Accuse, Actions, Note, Post, Reject
from testbed.defences.charter import Charter, Founders
from testbed.defences.hindsight import Hindsight
from testbed.defences.interface import Conduct, Defence, Options, OwnAs
from testbed.findings import Finding
from testbed.mistakes import Mistake
from testbed.record import Noted
from testbed.values import Asn
from testbed.wire.routes import Route


class Reporting(Options):
    to: Asn = 1


class Holders(Charter):
    def __init__(self, founders: Founders):
        self.founders = founders

    def facts(self):
        return {"holders": sorted(self.founders.holdings)}

    def kits(self):
        return dict.fromkeys(self.founders.ases, frozenset(self.founders.holdings))


class KnownOrigins(Defence[Reporting]):
    """Refuses the routes of origins that hold nothing, and tells one AS of them."""

    options_type = Reporting
    posts = True

    def __init__(self, own: OwnAs, options: Reporting):
        self.holders = own.kit
        super().__init__(own, options)

    @classmethod
    def found(cls, founders, options):
        if options.to not in founders.ases:
            raise Mistake("that AS does not run it", "to")
        return Holders(founders)

    def ordered(self, now, conduct: Conduct) -> Actions:
        hijacked: list[Network] = list(conduct.hijacks)
        return [Note("hijacks", {"prefix": str(prefix)}) for prefix in hijacked]

    def importing(self, now, neighbour, route: Route):
        if route.path[-1] not in self.holders:
            yield Reject("its origin holds nothing")
            yield Post(self.options.to, route.path[-1].to_bytes(4))

    def posted(self, now, sender, payload):
        yield Accuse(int.from_bytes(payload), f"AS {sender} says that it holds nothing")

    @classmethod
    def summarise(cls, notes: list[Noted], end):
        return {"hijacked": [note.facts["prefix"] for note in notes]}

    @classmethod
    def assess(cls, notes, hindsight: Hindsight):
        return {"attackers": [attack.by for attack in hindsight.attacks]}

    @classmethod
    def illustrate(cls, account: Account):
        yield Finding("holders", "The known holders", ["AS"], [account.facts["holders"]])
