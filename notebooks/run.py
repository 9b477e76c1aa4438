"""Execute the notebooks and save their outputs. With --quick, run them small and save nothing."""

import argparse
import os
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
HEAVY = "superpixels"  # at full size it takes two hours and 15 GB, so then it must be named

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true")
parser.add_argument("names", nargs="*", help=f"such as tour; by default all but {HEAVY}")
arguments = parser.parse_args()
os.environ["SFM_JIT_QUICK"] = "1" if arguments.quick else ""
usual = sorted(path for path in FOLDER.glob("*.ipynb") if arguments.quick or path.stem != HEAVY)
for path in [FOLDER / f"{name}.ipynb" for name in arguments.names] or usual:
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    limit = None if path.stem == HEAVY and not arguments.quick else 900
    NotebookClient(notebook, timeout=limit, record_timing=False, resources={"metadata": {"path": FOLDER}}).execute()
    if not arguments.quick:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
