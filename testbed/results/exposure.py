"""The contents of exposure.json."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from testbed.inputs.errors import BadInput
from testbed.results import run_folder
from testbed.results.result import Basis, GraphSize, Ties
from testbed.results.run_folder import EXPOSURE

ATTACKS = "hijack", "sub-prefix", "forged-origin", "forged-sub-prefix"
Attack = Annotated[str, Field(pattern=f"^({'|'.join(ATTACKS)})$")]
BEST = "best"  # for each attacker, the one of its attacks that fools most
_TABLES = (
    "attackers",
    "spread",
    "transit",
    "remedies",
    "remedies-by-weight",
    "confirmed",
    "certificates",
)
_FILES = *(f"{name}.csv" for name in _TABLES), *(f"spread.{k}" for k in ("svg", "pdf", "png"))

Interval = tuple[float | None, float | None, float | None]
"""A mean, and the ends of its 95% interval if it is that of a sample."""


class Attacker(BaseModel):
    asn: int
    fooled_share: float
    weighted_fooled_share: float | None
    stealthy: int  # the fooled ASes that hold no bogus route
    carriers: dict[int, float]  # the share of the fooled whose traffic each takes to it
    ties: Ties | None = None


class OfAttack(BaseModel):
    prefix: str  # that the attacker announces
    attackers: int
    not_computed: int
    mean: float
    weighted_mean: float | None
    percentiles: list[float]  # from 0 to 100
    worst: list[Attacker]
    carriers: dict[int, float]  # the mean share of all ASes that each takes to an attacker
    tie_attackers: int = 0  # on so many the next was computed
    tie_means: tuple[float, float, float] | None = None  # the least share, the usual and the most
    certified: float | None = None  # the share of the attackers that get a certificate
    certified_alone: float | None = None  # if the CA validated from its own AS alone


class Remedy(BaseModel):
    name: str
    assuming: str = ""
    in_place: bool = False
    means: dict[str, Interval] = {}  # by attack
    weighted_means: dict[str, Interval] = {}
    certified: dict[str, Interval] = {}


class Replay(BaseModel):
    attack: Attack
    attacker: int
    model_share: float
    lab_share: Interval = None, None, None
    agreed: int = 0
    ases: int = 0
    error: str | None = None
    model_issued: bool | None = None
    lab_issued: bool | None = None

    @property
    def confirms(self) -> bool:
        return not self.error and self.agreed == self.ases and self.model_issued == self.lab_issued


class Exposure(BaseModel):
    format: Literal[1] = 1
    engine: Literal["model"] = "model"
    testbed: str
    holder: int
    prefix: str
    graph: GraphSize
    graph_name: str
    basis: Basis | None = None
    defences: dict[str, int]  # how many ASes run each
    names: dict[int, str]
    attacks: dict[Attack, OfAttack]
    sampled: int  # the attackers on which the remedies and the carriers were tried
    remedies: list[Remedy]  # the first is to change nothing
    replays: list[Replay] = []
    perspectives: tuple[int, ...] = ()  # of the CA, its own AS first
    is_obtainable: bool = True  # or else DNSSEC and CAA leave no attacker a certificate


def read_exposure(folder: Path) -> Exposure:
    try:
        return Exposure.model_validate_json((folder / EXPOSURE).read_bytes())
    except (OSError, ValidationError):
        raise BadInput(f"{folder / EXPOSURE}: unreadable, damaged or of a later testbed") from None


def replay_folder(folder: Path | None, replay: Replay) -> Path:
    return Path(folder or "", "confirmed", f"{replay.attack}-as{replay.attacker}")


def make_way(folder: Path, force: bool) -> None:
    """An earlier exposure's tables go, so that none is left beside those of another."""
    run_folder.refuse_other_kind(folder, run_folder.RESULT, run_folder.SWEEP)
    run_folder.refuse_earlier(folder, names := (EXPOSURE, run_folder.REPORT, *_FILES), force)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ours = run_folder.is_ours(folder / EXPOSURE)
        for file in (folder / name for name in names):
            own = ours and (file.name != run_folder.REPORT or run_folder.is_ours(file))
            file.unlink(missing_ok=True) if own else run_folder.set_aside(file)
    except OSError as error:
        raise run_folder.unusable(folder, error) from None


def write_exposure(found: Exposure, folder: Path) -> None:
    try:
        run_folder.write_whole(folder / EXPOSURE, found.model_dump_json().encode() + b"\n")
    except OSError as error:
        raise run_folder.unusable(folder, error) from None
