"""The registry of monitors, with the keys by which they know each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from testbed.defences.base import keys
from testbed.defences.coism.roster import Roster
from testbed.defences.monitor.knowledge import Knowledge, MonitorSetup


@dataclass(frozen=True)
class Config:
    knowledge: Knowledge
    roster: Roster
    public_keys: Mapping[int, bytes]
    key: bytes = field(repr=False)


class CoismSetup(MonitorSetup):
    def configs(self) -> dict[int, Config]:
        roster, private = (Roster(self.public.ases), {a: keys.new_key() for a in self.public.ases})
        published = {asn: keys.pack_public_key(key.public_key()) for asn, key in private.items()}
        return {
            asn: Config(knowledge, roster, published, keys.pack_key(private[asn]))
            for asn, knowledge in self.knowledge().items()
        }
