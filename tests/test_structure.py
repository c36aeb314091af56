"""The package's own shape: no import cycle, one meaning per public name, and public names that tools can see."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict

import pytest
from samples import ROOT

import cics_gym

PACKAGE = ROOT / "cics_gym"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for each in node.names:
                yield name if (name := f"{node.module}.{each.name}") in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_there_is_no_import_cycle_even_inside_functions():
    # Every module depends on the root, which has the version and is loaded before any of them.
    graph = {name: set(imported_by(tree)) & MODULES.keys() - {"cics_gym"} for name, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def defined_in(tree):
    for node in tree.body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name
        for target in getattr(node, "targets", [getattr(node, "target", None)]):
            yield from (each.id for each in getattr(target, "elts", [target]) if isinstance(each, ast.Name))


def test_no_public_name_is_defined_twice():
    homes = defaultdict(set)
    for module, tree in MODULES.items():
        for name in defined_in(tree):
            homes[name].add(module)
    assert {name: homes[name] for name in cics_gym._HOMES if len(homes[name]) != 1} == {}


def test_every_name_of_the_stub_is_public():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {each.asname: node.module.removeprefix("cics_gym.") for node in imports for each in node.names}
    assert homes == cics_gym._HOMES


def test_every_folder_can_be_taken_in_at_a_glance():
    sizes = Counter(path.parent for top in ("cics_gym", "scripts", "tests") for path in (ROOT / top).rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


@pytest.mark.heavy
def test_a_type_checker_sees_public_names(tmp_path):
    program = "import cics_gym\nreveal_type(cics_gym.solve('a').exact)\ncics_gym.slove\n"
    options = ["--cache-dir", str(tmp_path), "--follow-imports", "silent", "--no-site-packages"]
    command = [sys.executable, "-m", "mypy", "--config-file=", *options, "-c", program]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout
    assert 'bool"' in printed
    assert 'no attribute "slove"' in printed
