"""The layering of the package, and the notebooks."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]


def test_imports_run_one_way():
    code = "from importlinter.cli import lint_imports as f; exit(f(no_cache=True))"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
    )
    assert run.returncode == 0 and "3 kept" in run.stdout, run.stdout + run.stderr


def test_the_picture_for_developers_has_every_package_in_order():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = " ".join(contract["tool"]["importlinter"]["contracts"][0]["layers"])
    page = (ROOT / "docs" / "developing.rst").read_text(encoding="utf-8")
    packages = [
        name
        for name in re.findall(r"\w+", layers)
        if (ROOT / "hmodels" / name).is_dir()
    ]
    drawn = re.findall(r"(?m)^    (\w+)/ ", page)
    assert [name for name in drawn if name in packages] == packages


def test_no_two_modules_share_a_name():
    names = [path.name for path in (ROOT / "hmodels").rglob("*.py")]
    assert {name for name in names if names.count(name) > 1} == {"__init__.py"}


def test_importing_leaves_the_slow_and_the_optional_libraries_alone():
    code = "import sys, hmodels; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {
        "statsmodels",
        "matplotlib",
        "sklearn",
        "joblib",
        "dask",
        "scipy.stats",
        "scipy.special",
    } & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_a_notebook_runs_and_is_kept_with_its_outputs(path, tmp_path, monkeypatch):
    def pictures(notebook):
        outputs = [o for cell in notebook.cells for o in cell.get("outputs", [])]
        # A progress line may appear on a slow machine; a warning may not.
        assert not any("Warning" in o.get("text", "") for o in outputs)
        return sum("image/png" in o.get("data", {}) for o in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    kept = pictures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    assert pictures(notebook) == kept > 0
