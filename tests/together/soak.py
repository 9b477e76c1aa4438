"""Runs the tests of this folder on ever new draws, for so many minutes or until one fails."""

import itertools
import subprocess
import sys
import time
from pathlib import Path


def main(minutes):
    end = time.monotonic() + 60 * minutes
    for seed in itertools.count(int(time.time())):
        options = ["-q", "--hypothesis-profile=soak", f"--hypothesis-seed={seed}", "-m", "hypothesis"]
        print(f"pytest {' '.join(options)}", flush=True)
        failed = subprocess.call([sys.executable, "-m", "pytest", Path(__file__).parent, *options])
        if failed or time.monotonic() >= end:
            return failed


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1])))
