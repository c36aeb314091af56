"""The API reference is made from docstrings, so they must cover the public interface and their examples must run."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest
from api_page import MEMBERS, NOT_BUILT_BY_USERS, public_objects
from samples import ROOT

PATHS = {name: f"{each.__module__}.{name}" for name, each in public_objects().items()}
PATHS |= {f"{name}.{each}": f"{PATHS[name]}.{each}" for name, listed in MEMBERS.items() for each in listed.split()}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "cics_gym").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def entries(text, heading):
    """The names under a heading."""
    section = re.search(rf"^{heading}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return re.findall(r"^    (\w+): \S", section[1], re.MULTILINE) if section else []


@pytest.mark.parametrize("name", PATHS)
def test_a_docstring_describes_every_parameter_and_the_result(name):
    found = pkgutil.resolve_name(PATHS[name])
    text = inspect.cleandoc(found.__doc__ or "")
    summary = text.partition("\n\n")[0]
    assert summary.endswith(".")
    assert "\n" not in summary
    assert not re.search(r"[][]", re.sub(r"`[^`]*`", "", text.partition("Examples:")[0])), "it would be read as a link"
    if not callable(found) or name in NOT_BUILT_BY_USERS or (inspect.isclass(found) and issubclass(found, Exception)):
        return
    # A constructor's own signature, since `__new__` may take more for the sake of subclasses.
    is_own = inspect.isclass(found) and "__init__" in vars(found)
    signature = inspect.signature(found.__init__ if is_own else found)
    parameters = set(signature.parameters) - {"self"}
    if described := entries(text, "Args"):
        assert set(described) == parameters
    else:
        assert set(entries(text, "Attributes")) >= parameters
    if not inspect.isclass(found):
        assert ("\nReturns:\n" in text) == (signature.return_annotation is not None)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_print_what_they_show_and_leave_no_file(module, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    # With no globals of the module's, an example has to import all that it uses.
    runner, documented = doctest.DocTestRunner(verbose=False), (ast.Module, ast.ClassDef, ast.FunctionDef)
    for node in ast.walk(ast.parse(inspect.getsource(importlib.import_module(module)))):
        if isinstance(node, documented) and (text := ast.get_docstring(node)):
            runner.run(doctest.DocTestParser().get_doctest(text, {}, getattr(node, "name", module), None, None))
    assert (runner.failures, runner.tries > 0) == (0, True)
    assert not list(tmp_path.iterdir())
