"""Each method has an article, whose references and tuned constants are those of the project."""

import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from references import PAGE, cited_in, last_cells, prose_of, read_entries

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
METHODS = [
    *(NBS / "methods" / name for name in ("covariance", "corrections")),
    *sorted(path for path in NBS.glob("methods/*/*") if path.is_dir() and not path.name.startswith(".")),
]


def constants():
    """Every value that a module-level constant of the package has, by its name."""
    found = {}
    for path in (NBS.parent / "eivomp").rglob("*.py"):
        for name in re.findall(r"^([A-Z][A-Z_0-9]+) = ", path.read_text("utf-8"), re.MULTILINE):
            module = ".".join(path.relative_to(NBS.parent).with_suffix("").parts)
            found.setdefault(name, []).append(getattr(import_module(module), name))
    return found


def test_the_lists_of_references_are_fresh():
    for path, text in last_cells().items():
        assert "".join(json.loads(path.read_text("utf-8"))["cells"][-1]["source"]) == text, "Run make export."


def test_every_entry_is_cited_and_every_citation_is_an_entry():
    assert cited_in(set(NOTEBOOKS) - {PAGE}) == set(read_entries())


@pytest.mark.parametrize("folder", METHODS, ids=lambda path: path.name)
def test_an_article_cites_and_links_to_its_notebooks(folder):
    article = folder / "index.ipynb"
    assert cited_in([article])
    linked = set(re.findall(r"\]\((\w+\.ipynb)", prose_of(article)))
    assert {path.name for path in folder.glob("*.ipynb")} - linked == {"index.ipynb"}


@pytest.mark.parametrize("folder", METHODS, ids=lambda path: path.name)
def test_an_articles_constants_are_those_of_the_code(folder):
    known = constants()
    rows = re.findall(
        r"^\| (`[A-Z][A-Z_0-9]+`.*?) \| (.*?) \|", prose_of(folder / "index.ipynb"), re.MULTILINE
    )
    assert rows
    for names, value in rows:
        names = re.findall(r"`([A-Z][A-Z_0-9]+)`", names)
        assert set(names) <= set(known)
        if len(names) == 1 and re.fullmatch(r"[\d,]+(\.\d+)?", value):
            numbers = [number for number in known[names[0]] if isinstance(number, int | float)]
            assert pytest.approx(float(value.replace(",", ""))) in numbers, names
