"""Fuzz a target with atheris (`pip install atheris`). Options after its name go to libFuzzer.

    python -m tests.fuzz.run {decoder,ipc,reader,packet} -max_total_time=600

An input that fails is saved in tests/fuzz/findings, where test_fuzz.py replays it from then on.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["dnssdd", "dnssd_client"]):
    from tests.fuzz.targets import SEEDS, TARGETS


def main(name, *options):
    findings = Path(__file__).with_name("findings")
    findings.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS[name]):
            Path(corpus, str(number)).write_bytes(seed)
        defaults = [f"-artifact_prefix={findings}/{name}-", "-timeout=30", "-max_len=2000"]
        atheris.Setup([sys.argv[0], *defaults, *options, corpus], TARGETS[name])
        atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    main(*sys.argv[1:])
