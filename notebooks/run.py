"""Execute the notebooks and save their outputs. With --quick, run them small and save nothing."""

import argparse
import os
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true")
parser.add_argument("names", nargs="*", help="such as tour; by default all")
arguments = parser.parse_args()
os.environ["SFM_JIT_QUICK"] = "1" if arguments.quick else ""
for path in [FOLDER / f"{name}.ipynb" for name in arguments.names] or sorted(FOLDER.glob("*.ipynb")):
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": FOLDER}}).execute()
    if not arguments.quick:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
