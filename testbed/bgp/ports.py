"""The ports and numbers by which the lab's packets are known."""

from socket import AF_INET, AF_INET6

FAMILIES = {4: AF_INET, 6: AF_INET6}
DNS_PORT, BGP_PORT = 53, 179
ROUTER_PORT = 1179  # of a router behind a gate
POST_PORT = 2179  # of the defences' agents
PROBE_PORT, STEADY_PORT = 40179, 40180
TEST_PORT = 40181  # of the packets that a defence emits
TRAIN_ID, TRAIN_TTL = 0xB97E, 4  # of the ICMP packets with which a gate measures a neighbour
