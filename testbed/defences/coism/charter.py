"""The registry of monitors, with the keys by which they know each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from testbed.defences import keys
from testbed.defences.coism.roster import Roster
from testbed.defences.monitor.knowledge import Knowledge, Monitored


@dataclass(frozen=True)
class Kit:
    knowledge: Knowledge
    roster: Roster
    public_keys: Mapping[int, bytes]
    key: bytes = field(repr=False)


class Membership(Monitored):
    def kits(self) -> dict[int, Kit]:
        roster, private = (
            Roster(self.founders.ases),
            {a: keys.new_key() for a in self.founders.ases},
        )
        public = {asn: keys.pack_public_key(key.public_key()) for asn, key in private.items()}
        return {
            asn: Kit(knowledge, roster, public, keys.pack_key(private[asn]))
            for asn, knowledge in self.knowledge().items()
        }
