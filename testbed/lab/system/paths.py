"""Where things are: FRR on the machine, and each router's files inside the seal."""

from pathlib import Path

from testbed.bgp.sites import host_name

FRR_DAEMONS = Path("/usr/lib/frr")
RUN = Path("/run/testbed")
CLOCK = RUN / "clock"
USERS = RUN / "users"  # their programs hold a shared lock on it
SERVICES = RUN / "services"
TRUSTED = Path("/etc/ssl/certs/ca-certificates.crt")  # with services, the lab has its own there
NETNS = Path("/run/netns")
MGMTD_SOCKET = Path("/run/frr/mgmtd_be.sock")
RTR_PORT = 323  # on the loopback that a validating bgpd has

# An ordinary user's PATH lacks the sbin folders, where BIRD is.
SEARCH_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def router_folder(asn: int) -> Path:
    return RUN / host_name(asn)


def bird_socket(asn: int) -> Path:
    return router_folder(asn) / "bird.ctl"
