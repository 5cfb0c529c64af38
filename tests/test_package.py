"""The layering of the package, and the notebooks."""

import ast
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "formula": set(),
    "solvers": set(),
    "model": {"formula", "solvers"},
    "tuning": {"formula", "solvers", "model"},
    "results": {"formula", "solvers", "model", "tuning"},
    "methods": {"formula", "solvers", "model", "tuning", "results"},
}


def imports(layer):
    for path in (ROOT / "hmodels" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    used = {
        name.split(".")[1] for name in imports(layer) if name.startswith("hmodels.")
    }
    assert used & set(MAY_IMPORT) <= MAY_IMPORT[layer] | {layer}
    libraries = {name.split(".")[0] for name in imports(layer)}
    assert layer == "formula" or "patsy" not in libraries
    assert layer != "solvers" or "pandas" not in libraries


def test_importing_leaves_the_slow_and_the_optional_libraries_alone():
    code = "import sys, hmodels; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"statsmodels", "matplotlib", "sklearn", "joblib", "scipy.stats"} & set(
        loaded
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_a_notebook_runs_and_is_kept_with_its_outputs(path, tmp_path, monkeypatch):
    def pictures(notebook):
        outputs = [o for cell in notebook.cells for o in cell.get("outputs", [])]
        assert not any(o.get("name") == "stderr" for o in outputs)
        return sum("image/png" in o.get("data", {}) for o in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    kept = pictures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    assert pictures(notebook) == kept > 0
