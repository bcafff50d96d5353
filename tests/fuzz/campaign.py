"""Coverage-guided fuzzing of one target. It needs `pip install -e '.[fuzz]'`.

python -m tests.fuzz.campaign TARGET -max_total_time=60
"""

import sys
import tempfile
from pathlib import Path

import atheris


def main():
    sys.path.append(str(Path(__file__).parents[1] / "plugin"))  # as pytest's settings do
    with atheris.instrument_imports(include=["testbed"]):
        from tests.fuzz.targets import TARGETS

        name, *options = sys.argv[1:]
        function, seeds = TARGETS[name]
        for seed in seeds():
            function(seed)  # defences are imported on first use
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], "-timeout=20", *options, corpus], function)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
