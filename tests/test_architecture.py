"""Rules on the source that the layer contracts of ``lint-imports`` cannot express."""

import ast
import re
from collections import defaultdict
from functools import cache

import pytest

from tests.support import ROOT

SOURCE = ROOT / "src" / "gridsurv"
# These belong to other libraries, which document them despite their underscores.
FOREIGN_ATTRIBUTES = {"_asdict", "_fields", "_getframe", "_replace"}
# lifelines documents these as the way to define a model, or to choose its optimiser.
FOREIGN_ATTRIBUTES |= {"_fitted_parameter_names", "_bounds", "_scipy_fit_method"}


@cache
def sources():
    """The syntax tree of each file by its path. `_compat` knows old internals, so it is exempt."""
    paths = [p for p in sorted(SOURCE.rglob("*.py*")) if p.suffix in (".py", ".pyi")]
    trees = {p.relative_to(SOURCE): ast.parse(p.read_text("utf-8")) for p in paths}
    return {path: tree for path, tree in trees.items() if path.parts[0] != "_compat"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def imported_paths(node, package):
    """The dotted path below gridsurv of each thing that an import statement names."""
    if isinstance(node, ast.Import):
        full = [alias.name.split(".") for alias in node.names]
    else:
        start = ["gridsurv", *package[: len(package) - node.level + 1]] if node.level else []
        module = [*start, *(node.module.split(".") if node.module else [])]
        full = [[*module, alias.name] for alias in node.names]
    return [tuple(parts[1:]) for parts in full if parts[0] == "gridsurv"]


def private_imports(trees):
    """Imports of a private module or name from outside the folder that holds it."""
    for path, tree in trees.items():
        package = path.parent.parts
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for parts in imported_paths(node, package):
                    # The private modules at the top, such as _validation, serve all packages.
                    private = [i for i, part in enumerate(parts) if i and is_private(part)]
                    if private and parts[: private[0]] != package:
                        yield f"{path}:{node.lineno}"


def private_reads(trees):
    """Uses of another object's private attribute that the reader's own folder does not define."""
    defined, read = defaultdict(set), []
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[path.parent].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[path.parent].add(node.id)
            elif isinstance(node, ast.Attribute):
                if ast.unparse(node.value) not in ("self", "cls", "super()"):
                    read.append((path, node.lineno, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    defined[path.parent].add(node.attr)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                owner, name = node.args[:2]
                if ast.unparse(owner) != "self" and isinstance(name, ast.Constant):
                    read.append((path, node.lineno, name.value))
    for path, line, name in read:
        if is_private(name) and name not in defined[path.parent] | FOREIGN_ATTRIBUTES:
            yield f"{path}:{line} {name}"


def uncoded_messages(trees):
    """Warnings and errors that would reach the user without a code."""
    for path, tree in trees.items():
        for node in ast.walk(tree):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else None
            bare = name in ("ValueError", "TypeError", "warnings.warn")
            has_code = name == "warn" and (node.args[2:] or node.keywords)
            if (bare and path.name != "_messages.py") or (name == "warn" and not has_code):
                yield f"{path}:{node.lineno}"


def undocumented_codes(trees):
    """Codes that the manual does not list. They are a promise, so none may change unnoticed."""
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    positions = {"Finding": 0, "warn": 2, "refuse_rows": 4}
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                position = positions.get(ast.unparse(node.func), len(node.args))
                codes = [k.value for k in node.keywords if k.arg == "code"]
                for code in (*codes, *node.args[position : position + 1]):
                    if isinstance(code, ast.Constant) and not re.search(
                        rf'[`"]{code.value}[`"]', manual
                    ):
                        yield f"{path}:{node.lineno} {code.value}"


RULES = [private_imports, private_reads, uncoded_messages, undocumented_codes]


@pytest.mark.parametrize("rule", RULES)
def test_the_source_keeps_the_rule(rule):
    assert list(rule(sources())) == []


@pytest.mark.parametrize(
    ("rule", "path", "code"),
    [
        (private_imports, "plotting/_a.py", "from gridsurv.base._lifetimes import Lifetimes"),
        (private_imports, "plotting/_a.py", "from gridsurv.base import _lifetimes"),
        (private_imports, "plotting/_a.py", "import gridsurv._numerics._newton"),
        (private_imports, "models/bayes/_a.py", "from ..parametric._b import c"),
        (private_imports, "io/__init__.pyi", "from .parsing._table import Table"),
        (private_imports, "__init__.pyi", "from .base._lifetimes import Lifetimes"),
        (private_reads, "plotting/_a.py", "model._posterior"),
        (private_reads, "plotting/_a.py", "getattr(model, '_stresses', {})"),
        (uncoded_messages, "io/_a.py", "raise ValueError('bad')"),
        (uncoded_messages, "io/_a.py", "warn('bad', DataQualityWarning)"),
        (undocumented_codes, "io/_a.py", "warn('bad', DataQualityWarning, 'a_new_code')"),
    ],
)
def test_each_rule_catches_a_breach(rule, path, code):
    assert list(rule({(SOURCE / path).relative_to(SOURCE): ast.parse(code)}))
