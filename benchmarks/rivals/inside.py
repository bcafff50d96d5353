"""What all the rivals share. Each runs as the first process of a seal, on a job from speed.py."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def take_job() -> dict[str, Any]:
    """Furnish the seal as the testbed does, and write the routers' configurations."""
    if os.getpid() != 1:
        sys.exit("this runs only inside a seal; use benchmarks/speed.py")
    job: dict[str, Any] = json.loads(Path(sys.argv[1]).read_text())
    for folder in ("/run", "/var/tmp"):
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", folder], check=True)
    Path("/run/group").write_text("root:x:0:\nfrrvty:x:0:root\n")
    Path("/run/vtysh.conf").touch()
    subprocess.run(["mount", "--bind", "/run/group", "/etc/group"], check=True)
    for router in job["routers"].values():
        Path(router["folder"]).mkdir(parents=True)
        for daemon, text in router["configurations"].items():
            Path(router["folder"], f"{daemon}.conf").write_text(text)
    return job


def leave(**found: object) -> None:
    """The end of the seal removes everything, so no rival pays for tearing down."""
    print(json.dumps(found), flush=True)
    os._exit(0)
