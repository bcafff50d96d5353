"""What the parts of one agent have in common."""

from collections import Counter
from dataclasses import dataclass, field

from testbed.defences.airs.messages import Message
from testbed.defences.airs.options import AirsOptions
from testbed.defences.airs.setup import Config
from testbed.defences.monitor.monitor import Monitor
from testbed.defences.monitor.outbox import Outbox


@dataclass
class Context:
    asn: int
    config: Config
    options: AirsOptions
    outbox: Outbox
    monitor: Monitor
    strikes: Counter[int] = field(default_factory=Counter)  # the paper's sigma
    silent: dict[int, float] = field(default_factory=dict)  # and until when it is not waited for

    def send(self, to: int, message: Message) -> None:
        self.outbox.post(to, message.encode())

    def trusts(self, asn: int) -> bool:
        return self.strikes[asn] < self.options.strikes

    def answers(self, asn: int) -> bool:
        return self.silent.get(asn, 0.0) <= self.outbox.now

    def gave_up_on(self, ases: set[int]) -> None:
        self.silent |= dict.fromkeys(ases, self.outbox.now + self.options.cache)
