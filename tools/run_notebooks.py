"""Run notebooks, each in a fresh Jupyter kernel, and save their outputs."""

import os
import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def run(path):
    """The executed notebook."""
    notebook = nbformat.read(path, as_version=4)
    # Saved outputs are published, so they must hold no progress bars.
    env = os.environ | {"TQDM_DISABLE": "1", "EIVOMP_QUICK": "0"}
    # joblib replaces a worker whose memory has grown. That changes no result, since each trial has its own seed.
    env["PYTHONWARNINGS"] = "ignore:A worker stopped"
    client = NotebookClient(
        notebook,
        timeout=None,
        extra_arguments=["--log-level=ERROR", "--HistoryManager.enabled=False"],
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": Path(path).parent}},
    )
    return client.execute(env=env)


def save(notebook, path):
    """Write the notebook without what changes from run to run."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    for cell in notebook.cells:
        cell.metadata = {}
        for part in [cell, *cell.get("outputs", [])]:
            if "execution_count" in part:
                part.execution_count = None
            part.get("data", {}).pop(
                WIDGET_VIEW, None
            )  # it needs a live kernel, and the still figure does not
    nbformat.write(notebook, path)


def main(paths):
    failed = False
    for path in paths:
        start = time.perf_counter()
        try:
            save(run(path), path)
            print(f"== {path}: {time.perf_counter() - start:.0f} s", flush=True)
        except CellExecutionError as error:
            failed = True
            print(f"== {path}: FAILED", re.sub(r"\x1b\[[0-9;]*m", "", str(error))[-1800:], sep="\n")
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
