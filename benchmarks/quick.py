"""With QUICK=1 a benchmark does each of its steps once, on a tiny lab, and measures nothing."""

import os
from typing import TypeVar

T = TypeVar("T")
QUICK = bool(os.environ.get("QUICK"))


def sized(full: T, quick: T) -> T:
    return quick if QUICK else full
