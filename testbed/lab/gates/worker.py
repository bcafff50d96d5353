"""A process that runs many ASes' gates. Its standard input is its line to the lab."""

import asyncio
import gc
import os
import socket
import traceback
from functools import partial
from typing import Any

from testbed.lab.clock import lab_time
from testbed.lab.gates import protocol
from testbed.lab.gates.priority import BgpLast
from testbed.lab.gates.running import RunningGate
from testbed.topology.graph import pair


def _die(_: object, context: dict[str, Any]) -> None:
    """A gate that has lost track must not go on as if it had not."""
    error = context.get("exception")
    print(context["message"], *(traceback.format_exception(error) if error else ()), flush=True)
    os._exit(1)


def _status(gates: dict[int, RunningGate], backlog: bool) -> protocol.Status:
    return protocol.Status(
        frozenset(pair(a, b) for a, each in gates.items() for b in each.gate.refused),
        frozenset(pair(a, b) for a, each in gates.items() for b in each.dialled),
        frozenset(
            a for a, each in gates.items() if backlog or each.agenda.has_messages or each.gate.busy
        ),
    )


async def _main(selector: BgpLast) -> None:
    asyncio.get_running_loop().set_exception_handler(_die)
    reader, writer = await asyncio.open_connection(sock=socket.socket(fileno=0))
    unsent: list[object] = []

    def flush() -> None:
        protocol.send(writer, *unsent)
        unsent.clear()

    def tell(message: object) -> None:
        if not unsent:
            asyncio.get_running_loop().call_soon(flush)
        unsent.append(message)

    gates: dict[int, RunningGate] = {}
    async with asyncio.TaskGroup() as tasks:
        while True:
            match await protocol.receive(reader):
                case protocol.Prepare(specs, epoch, directory):
                    gates = {o.own.asn: RunningGate(o, epoch, tell, directory) for o in specs}
                    gc.freeze()
                    gc.set_threshold(50_000)  # stored routes are many, and make no cycles
                case protocol.Listen():
                    for running in gates.values():
                        running.listen()
                case protocol.Start():
                    for running in gates.values():
                        tasks.create_task(running.serve())
                case protocol.Rerouted(asn, prefix, next_hop):
                    gates[asn].rerouted(prefix, next_hop)
                case protocol.Tell(method, by_as, defence):
                    for asn, argument in by_as.items():
                        gates[asn].gate.tell(method, argument, only=defence)
                case protocol.Ask(of_gates):
                    tell(_status(gates if of_gates else {}, selector.has_backlog))


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=partial(lab_time.EventLoop, chosen := BgpLast())) as runner:
        runner.run(_main(chosen))
