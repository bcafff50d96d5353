"""Topology files, of which the large ones are parsed only once."""

import hashlib
import io
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from testbed.inputs.errors import BadInput
from testbed.inputs.files import cache_folder, write_whole
from testbed.topology.formats import read_topology
from testbed.topology.graph import LARGE, AsGraph

_ARRAYS = ("asns", "starts", "others", "roles")

_DIGEST_SIZE = 32
_loaded: dict[str, AsGraph] = {}


def digest_of(path: Path) -> str:
    try:
        state = path.stat()
        return _digest(path, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None


@lru_cache(maxsize=64)
def _digest(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _name(digest: str, by_degree: bool | None) -> str:
    return f"graph-2-{digest}{'' if by_degree is None else f'-{by_degree:d}'}.npz"


def _hold(name: str, graph: AsGraph) -> AsGraph:
    if len(_loaded) >= 8:
        del _loaded[next(iter(_loaded))]
    return _loaded.setdefault(name, graph)


def _unpack(packed: bytes) -> AsGraph:
    """Raises ValueError if it is damaged. A zip file's own checks leave out its headers."""
    import numpy

    from testbed.topology.arrays import ArrayGraph

    if hashlib.sha256(content := packed[:-_DIGEST_SIZE]).digest() != packed[-_DIGEST_SIZE:]:
        raise ValueError("its digest is wrong")
    with numpy.load(io.BytesIO(content)) as arrays:
        return ArrayGraph(*(arrays[key] for key in _ARRAYS))


def _pack(graph: AsGraph) -> bytes:
    import numpy

    numpy.savez(content := io.BytesIO(), **{key: getattr(graph, key) for key in _ARRAYS})
    return content.getvalue() + hashlib.sha256(content.getvalue()).digest()


def _store(name: str, content: bytes) -> None:
    with suppress(OSError):  # it will be parsed again
        cache_folder().mkdir(parents=True, exist_ok=True)
        write_whole(cache_folder() / name, content)


def cached(digest: str, by_degree: bool | None) -> AsGraph | None:
    if (name := _name(digest, by_degree)) in _loaded:
        return _loaded[name]
    with suppress(OSError, ValueError):  # absent or damaged
        return _hold(name, _unpack((cache_folder() / name).read_bytes()))
    return None


def read_graph(path: Path, by_degree: bool | None = None) -> AsGraph:
    if graph := cached(digest := digest_of(path), by_degree):
        return graph
    edges = read_topology(path, by_degree)
    if len({asn for edge in edges for asn in edge[:2]}) <= LARGE:
        return AsGraph(edges)
    from testbed.topology.arrays import ArrayGraph

    _store(name := _name(digest, by_degree), _pack(graph := ArrayGraph.of(edges)))
    return _hold(name, graph)


def export(digest: str, by_degree: bool | None) -> dict[str, bytes]:
    """A graph that has been read, for a machine that does not have its file."""
    graph = cached(digest, by_degree)
    return {_name(digest, by_degree): _pack(graph)} if graph else {}


def take_over(exported: Mapping[str, bytes]) -> None:
    for name, content in exported.items():
        _store(name, content)
        _hold(name, _unpack(content))
