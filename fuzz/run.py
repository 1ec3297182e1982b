"""Fuzzes one parser with atheris: python fuzz/run.py TARGET [libFuzzer options, such as -max_total_time=60]."""

import sys
import tempfile
from pathlib import Path

import atheris

sys.path[0] = str(Path(__file__).resolve().parents[1])
with atheris.instrument_imports(include=["tcdissect"]):
    from fuzz.targets import TARGETS, seeds

if __name__ == "__main__":
    if sys.argv[1:2] == [] or sys.argv[1] not in TARGETS:
        sys.exit(f"Name a target: {', '.join(TARGETS)}")
    with tempfile.TemporaryDirectory() as corpus:
        for index, seed in enumerate(seeds(sys.argv[1])):
            Path(corpus, str(index)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-timeout=20", *sys.argv[2:]], TARGETS[sys.argv[1]])
        atheris.Fuzz()
