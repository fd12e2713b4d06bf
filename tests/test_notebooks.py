import json
import sys
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_notebooks_are_stored_without_outputs():
    assert NOTEBOOKS
    assert not [
        path for path in NOTEBOOKS if any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"])
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path):
    import nbclient
    import nbformat
    from jupyter_client import AsyncKernelManager

    # The kernel must be this interpreter, whatever the user has registered as python3.
    kernel = AsyncKernelManager()
    kernel.kernel_spec.argv[0] = sys.executable
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=1800, resources={"metadata": {"path": path.parent}})
    client.execute(cleanup_kc=True)
    assert any("text/html" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
