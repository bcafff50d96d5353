"""vtysh for one AS of a pack: it stands between vtysh and the daemons, and adds the AS's VRF.

python -m testbed.lab.routers.vtysh FOLDER ASN VRF [ARGUMENT ...]
"""

import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_NOT_A_COMMAND = (2, 3, 4)  # FRR's statuses for unknown, ambiguous and incomplete
_HAVE_A_VRF = ("show", "clear", "router", "interface")
_SECTION = re.compile(r"(?m)^(?:router bgp|vrf|interface) .*\n(?:(?: .*|!|exit.*)\n)*")


def variants(command: str, asn: str, vrf: str) -> Iterator[str]:
    """With the VRF in each place where the command may take one, and then as it is."""
    words = command.split()
    verb = words[:1] == ["do"]
    if words[verb:] == ["router", "bgp"]:
        words.append(asn)
    takes_one = words[verb:] and any(each.startswith(words[verb]) for each in _HAVE_A_VRF)
    if takes_one and vrf != "default" and not {"vrf", "vrfs"} & {*words}:
        for at in range(verb + 2, len(words) + 1):
            yield " ".join([*words[:at], "vrf", vrf, *words[at:]])
    yield " ".join(words)


def own_part(configuration: str, vrf: str) -> str:
    def keep(section: re.Match[str]) -> str:
        named = re.search(r"\bvrf (\S+)", section[0].partition("\n")[0])
        return section[0] if (named[1] if named else "default") == vrf else ""

    return _SECTION.sub(keep, configuration)


def _read(sock: socket.socket, end: bytes, after: int) -> bytes:
    """Up to `end`, and that many bytes more."""
    data = b""
    while not data[: len(data) - after].endswith(end):
        if not (more := sock.recv(1 << 16)):
            raise ConnectionError
        data += more
    return data


def _relay(listener: socket.socket, target: Path, asn: str, vrf: str) -> None:
    with listener.accept()[0] as vtysh, socket.socket(socket.AF_UNIX) as daemon, suppress(OSError):
        daemon.connect(str(target))
        while True:
            command = _read(vtysh, b"\0", 0)[:-1].decode(errors="replace")
            for variant in variants(command, asn, vrf):
                daemon.sendall(variant.encode() + b"\0")
                if (answer := _read(daemon, b"\0\0\0", 1))[-1] not in _NOT_A_COMMAND:
                    break
            if "write terminal" in command:
                answer = own_part(answer.decode("latin-1"), vrf).encode("latin-1")
            vtysh.sendall(answer)


def main(folder: str, asn: str, vrf: str, *arguments: str) -> int:
    signal.signal(signal.SIGINT, lambda *_: None)  # that is for vtysh
    with tempfile.TemporaryDirectory(dir=folder) as own:
        for name in ("zebra.vty", "bgpd.vty"):
            listener = socket.create_server(str(Path(own, name)), family=socket.AF_UNIX)
            ends = listener, Path(folder, name), asn, vrf
            threading.Thread(target=_relay, args=ends, daemon=True).start()
        return subprocess.run(["vtysh", f"--vty_socket={own}", *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
