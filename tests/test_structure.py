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
import yaml

ROOT = Path(__file__).parents[1]
MODULES = sorted((ROOT / "eivomp").rglob("*.py"))
NBS = ROOT / "nbs"
SOURCE_NOTEBOOKS = sorted(
    path
    for folder in ("methods", "library")
    for path in (NBS / folder).rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
MOST_IN_A_FOLDER = 15
# From the bottom up. Every module that is not listed is in the top layer.
LAYERS = [
    "_common",
    "_design",
    "_covariance",
    "_corrections",
    "_families",
    "_inference",
    "_selection",
    "_input",
    "_plan",
    "_results",
    "_fitting",
    "_estimators",
    "_formula",
]
FOREIGN = {layer: {"sklearn", "pandas", "polars", "dask", "matplotlib"} for layer in LAYERS}
FOREIGN["_design"].remove("dask")
FOREIGN["_results"].remove("pandas")
FOREIGN["_formula"].remove("pandas")
for name in ("_corrections", "_input", "_estimators"):  # for its base classes and warnings
    FOREIGN[name].remove("sklearn")


def sources(root):
    paths = [*(root / "eivomp").rglob("*.py"), *(root / "tools/eivomp_dev").glob("*.py")]
    return {str(path.relative_to(root)): path.read_text("utf-8") for path in paths}


def test_export_is_fresh(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    (tmp_path / "eivomp").mkdir()
    for name in ["pyproject.toml", "eivomp/__init__.py"]:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([sys.executable, ROOT / "tools/export.py"], cwd=tmp_path, check=True)
    assert sources(tmp_path) == sources(ROOT), "run `make export`, and delete modules that have no notebook"


def test_one_notebook_owns_one_module():
    notebooks = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    text = "".join(path.read_text("utf-8") for path in notebooks)
    owners = Counter(re.findall(r'"#\| default_exp ([\w.]+)', text))
    assert set(owners.values()) == {1}
    assert not re.findall(r'"#\| exports? \w', text), "a cell is exported to another notebook's module"


@pytest.mark.parametrize("path", SOURCE_NOTEBOOKS, ids=lambda path: str(path.relative_to(NBS)))
def test_a_notebooks_path_is_its_modules(path):
    """Less the underscores that make a module private. An article exports nothing, and a helper is not in eivomp."""
    module = re.search(r'"#\| default_exp ([\w.]+)', path.read_text("utf-8"))
    if path.stem == "index" or path.parent.name == "devtools":
        assert module is None
    else:
        _, *parts = path.relative_to(NBS).with_suffix("").parts
        assert [part.strip("_") for part in module[1].split(".")] == parts


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in SOURCE_NOTEBOOKS)
    assert [folder for folder, size in sizes.items() if size > MOST_IN_A_FOLDER] == []


def folders_of_sections(contents, depth=0):
    """The folder of each section of the sidebar, which must hold that folder's pages and subfolders alone."""
    own = {Path(entry).parent for entry in contents if isinstance(entry, str)}
    below = [
        folders_of_sections(entry["contents"], depth + 1) for entry in contents if isinstance(entry, dict)
    ]
    (folder,) = own | {folders[0].parent for folders in below}
    assert len(folder.parts) == depth
    return [folder, *(inner for folders in below for inner in folders)]


def test_the_sidebar_follows_the_folders():
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))["website"]["sidebar"]
    assert set(Counter(folders_of_sections(sidebar["contents"])).values()) == {1}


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
    banned = FOREIGN.get(module.split(".")[1], set()) | {"nbdev", "fastcore", "pytest", "eivomp_dev"}
    # The two ways in stand side by side, so the later one does not import the earlier either.
    beside = "eivomp._estimators" if module.startswith("eivomp._formula") else None
    return [name for name in imported if beside and name.startswith(beside)] + [
        name
        for name in imported
        if name != "sklearn.exceptions"  # the classes of the warnings that users filter on
        and (name.split(".")[0] in banned or (name.split(".")[0] == "eivomp" and layer(name) > layer(module)))
    ]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_follow_the_layers(path):
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    assert violations(module, path.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "line", ["from .._estimators.base import E", "import sklearn", "from eivomp import ModOMP"]
)
def test_the_layer_check_can_fail(line):
    assert violations("eivomp._selection.pursuit", line) and violations("eivomp._formula.regress", line)
