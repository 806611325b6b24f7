"""The guide's page on warnings lists every warning that exists, and no other."""

import ast
import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = [ast.parse(path.read_text("utf-8")) for path in sorted((ROOT / "eivomp").rglob("*.py"))]
# Every function and constant at the top of a module, by name.
DEFINITIONS = {
    getattr(node, "name", None) or ast.unparse(node.targets[0]): node
    for module in MODULES
    for node in module.body
    if isinstance(node, ast.FunctionDef | ast.Assign)
}


def literal_text(node):
    parts = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return " … ".join(part for part in parts if isinstance(part, str)).lower()


def messages(modules):
    """The text of each call of `warn`, with that of the variables, constants and functions that it names."""
    functions = (node for module in modules for node in ast.walk(module) if isinstance(node, ast.FunctionDef))
    for function in functions:
        assigned = {
            ast.unparse(node.targets[0]): node for node in ast.walk(function) if isinstance(node, ast.Assign)
        }
        for call in ast.walk(function):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "warn":
                known = DEFINITIONS | assigned
                named = [
                    known[name.id] for name in ast.walk(call.args[0]) if getattr(name, "id", None) in known
                ]
                if text := " … ".join(
                    filter(None, map(literal_text, [call, *named]))
                ):  # others only pass one on
                    yield text


def listed_phrases():
    cells = json.loads((ROOT / "nbs/guide/warnings.ipynb").read_text("utf-8"))["cells"]
    page = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    entries = re.findall(r"^\| (?!The warning says)(.*?) \|", page, re.MULTILINE)
    return [phrase.lower() for entry in entries for phrase in entry.split("; ")]


def unlisted(modules):
    phrases = listed_phrases()
    return [message for message in messages(modules) if not any(phrase in message for phrase in phrases)]


def test_every_warning_is_listed():
    assert unlisted(MODULES) == []
    assert unlisted([ast.parse("def fit(): warn('Something new.')")]) == ["something new."]


def test_every_listed_warning_exists():
    existing = "\n".join(messages(MODULES))
    assert listed_phrases() and [phrase for phrase in listed_phrases() if phrase not in existing] == []
