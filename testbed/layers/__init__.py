"""scapy layers for all that the testbed puts on the wire. Importing this binds them."""

# ruff: noqa: F401
from testbed.layers.evidence import EvidenceHop, RouteEvidence, SourceEvidence
from testbed.layers.messages import (
    AirsMessage,
    BnteMessage,
    CoismMessage,
    DttmMessage,
    NextHopEntry,
    WitnessAnswer,
    WitnessQuestion,
)
from testbed.layers.packets import Probe, SteadyProbe, Train
from testbed.layers.streams import AgentMessage, GateMessage, Messages
