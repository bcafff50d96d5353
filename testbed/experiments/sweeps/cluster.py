"""A connection to a dask.distributed cluster, whose workers need no files."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from testbed.inputs.errors import BadInput, LabBroke, UnfitHost
from testbed.topology import cache

CONNECT_TIMEOUT_S = 10


def _send_graphs(client: Any, scenarios: Iterable[dict[str, Any]]) -> Any:
    """A plugin reaches the workers that join later too. Gives it, if there is a large graph."""
    from distributed import WorkerPlugin

    class Graphs(WorkerPlugin):  # type: ignore[misc]
        def __init__(self, name: str, packed: dict[str, bytes]) -> None:
            self.name, self._packed = name, packed

        def setup(self, worker: object) -> None:
            cache.take_over(self._packed)

    topologies = (scenario["topology"] for scenario in scenarios)
    large = {(each["sha256"], each.get("relationships")) for each in topologies if "sha256" in each}
    if not large:
        return None
    packed = {name: content for key in large for name, content in cache.export(*key).items()}
    plugin = Graphs(f"graphs-{client.id}", packed)
    client.register_plugin(plugin)
    return plugin


@contextmanager
def cluster(address: str, scenarios: Iterable[dict[str, Any]]) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise UnfitHost("--scheduler needs dask: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler: cannot reach {address}: {error}") from None
    with client:
        plugin = None
        try:
            plugin = _send_graphs(client, scenarios)
            yield client
        except UnfitHost:
            raise
        except Exception as error:
            raise LabBroke(f"the cluster failed: {error!r}; run again to go on") from None
        finally:
            with suppress(Exception):
                if plugin:
                    client.unregister_worker_plugin(plugin.name)
