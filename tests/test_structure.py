"""The package is what the notebooks export, and its imports run one way."""

import ast
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted((ROOT / "eivomp").rglob("*.py"))
# From the bottom up. Every module that is not listed is in the top layer.
LAYERS = [
    "_common",
    "_design",
    "_covariance",
    "_corrections",
    "_inference",
    "_selection",
    "_input",
    "_estimators",
]
HEADINGS = {layer[1:].capitalize(): layer for layer in LAYERS}
FOREIGN = {layer: {"sklearn", "pandas", "polars", "dask", "matplotlib"} for layer in LAYERS}
FOREIGN["_design"].remove("dask")
FOREIGN["_estimators"].remove("pandas")  # inside to_frame; test_install.py shows that it stays optional
for name in ("_corrections", "_input", "_estimators"):  # for its base classes and warnings
    FOREIGN[name].remove("sklearn")


def sources(root):
    return {str(path.relative_to(root)): path.read_text("utf-8") for path in (root / "eivomp").rglob("*.py")}


def test_export_is_fresh(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    (tmp_path / "eivomp").mkdir()
    for name in ["pyproject.toml", "eivomp/__init__.py"]:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=tmp_path, check=True)
    assert sources(tmp_path) == sources(ROOT), "run `make export`, and delete modules that have no notebook"


def test_one_notebook_owns_one_module():
    notebooks = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    text = "".join(path.read_text("utf-8") for path in notebooks)
    owners = Counter(re.findall(r'"#\| default_exp ([\w.]+)', text))
    assert set(owners.values()) == {1}
    assert not re.findall(r'"#\| exports? \w', text), "a cell is exported to another notebook's module"


def test_the_sidebar_follows_the_layers():
    """Under a heading that names a layer stand only that layer's notebooks."""
    heading, checked = None, 0
    for line in (ROOT / "_quarto.yml").read_text().splitlines():
        if section := re.search(r"- section: (.+)", line):
            heading = HEADINGS.get(section[1])
        elif page := re.search(r"- ((?:beyond|library)/\w+\.ipynb)", line):
            module = re.search(r"default_exp ([\w.]+)", (ROOT / "nbs" / page[1]).read_text("utf-8"))
            folder = module and module[1].split(".")[0]
            assert heading == (folder if folder in LAYERS else None), page[1]
            checked += heading is not None
    assert checked


def layer(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else len(LAYERS)


def violations(module, source):
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imported.append(resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0]))
    banned = FOREIGN.get(module.split(".")[1], set()) | {"nbdev", "fastcore", "pytest"}
    return [
        name
        for name in imported
        if name.split(".")[0] in banned or (name.split(".")[0] == "eivomp" and layer(name) > layer(module))
    ]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_follow_the_layers(path):
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    assert violations(module, path.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "line", ["from .._estimators.base import E", "import sklearn", "from eivomp import ModOMP"]
)
def test_the_layer_check_can_fail(line):
    assert violations("eivomp._selection.pursuit", line)
