"""Every snippet of the manual and every example runs. Long commands run with their work cut down."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import api_page
import glossary_links
import pytest
from samples import ROOT

import cics_gym as cg
from cics_gym.agents.recipe import load_recipe
from cics_gym.cli.main import cli

PAGES = {path.relative_to(ROOT).as_posix(): path for path in [*glossary_links.PAGES, glossary_links.GLOSSARY]}
# Those for other libraries are run by `make clients` and `make language`.
EXAMPLES = {
    path.name: path
    for path in sorted((ROOT / "examples").rglob("*.py"))
    if path.parent.name not in ("clients", "language")
}
CUT_DOWN = {"benchmark": ["--instances", "2", "--workers", "1"], "train": ["--workers", "1"], "mine": ["--steps", "60"]}
# A block with a title is a file that the reader is told to save.
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
# `make test` runs these pages and examples, and `make heavy` the others.
FIRST_READ = ("README.md", "docs/concepts.md", "docs/guides/own-data.md", "solve_your_own.py")
EXAMPLE_FLAGS = {"dqn_single_file.py": ["--steps", "20000", "--instances", "2", "--records", "1"]}


def blocks(page, language):
    return [
        code for kind, title, code in BLOCK.findall(PAGES[page].read_text("utf-8")) if (kind, title) == (language, "")
    ]


def marked(names):
    return [pytest.param(name, marks=[pytest.mark.heavy] * (name not in FIRST_READ)) for name in names]


def with_blocks(*languages):
    return [page for page in PAGES if any(blocks(page, language) for language in languages)]


@pytest.mark.parametrize("page", PAGES)
def test_no_snippet_hides_from_these_tests(page):
    text = PAGES[page].read_text("utf-8")
    assert 2 * len(BLOCK.findall(text)) == text.count("```")
    assert {kind for kind, _, _ in BLOCK.findall(text)} <= {"python", "sh", "json", "csv", "toml", "text"}
    assert not any("cics-gym " in block for block in blocks(page, "text"))


@pytest.mark.parametrize("example", marked(EXAMPLES))
def test_examples_run(example, tmp_path):
    command = [sys.executable, EXAMPLES[example], *EXAMPLE_FLAGS.get(example, ())]
    assert subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout


@pytest.mark.parametrize("page", marked(with_blocks("python", "sh")))
def test_python_snippets_run_in_a_fresh_process_and_then_the_commands(page, run_cli, monkeypatch, tmp_path):
    from cics_gym.agents import training

    def briefly(recipe, seed, folder, tensorboard=False, start=training.Run):
        short = recipe.to_dict() | {"validations": 1, "validation_instances": 1}
        for phase in recipe.phases:
            short[phase] |= {"steps": 8, "environments": 8}
        short["envs"] = [{"id": recipe.envs[0].id}]
        return start(type(recipe).from_fields(short), seed, folder, tensorboard)

    for _, title, content in BLOCK.findall(PAGES[page].read_text("utf-8")):
        if title:
            (tmp_path / title).write_text(content, "utf-8")
    if snippets := blocks(page, "python"):
        subprocess.run([sys.executable, "-c", "\n".join(snippets)], cwd=tmp_path, check=True)
    monkeypatch.setattr(training, "Run", briefly)
    monkeypatch.setattr("builtins.input", lambda _: "quit")
    shutil.copy(EXAMPLES["benchmark_your_agent.py"], tmp_path)
    shutil.copytree(ROOT / "examples" / "extending", tmp_path, dirs_exist_ok=True)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "cics-gym":
            if arguments == ["compile"]:  # tests/kernels/ runs its work
                continue
            arguments += CUT_DOWN.get(next(word for word in arguments if word in cli.commands), [])
            if "--plugin" in arguments:  # which would leave its registrations behind in this process
                subprocess.run([sys.executable, "-m", "cics_gym", *arguments], check=True)
            else:
                status, _, err = run_cli(*arguments)
                assert (status, "failed" in err) == (0, False), (line, err)
        elif program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        else:
            assert program == "pip" or program == "pytest" or (ROOT / arguments[0]).is_file(), line


@pytest.mark.parametrize("page", with_blocks("json", "csv", "toml"))
def test_sample_files_load(page, tmp_path):
    for language, load in (("json", cg.Instance.load), ("csv", cg.Instance.load), ("toml", load_recipe)):
        for block in blocks(page, language):
            (path := tmp_path / f"sample.{language}").write_text(block, "utf-8")
            assert json.dumps(load(path).to_dict())


@pytest.mark.parametrize("command", cli.commands)
def test_help_shows_an_example(run_cli, command):
    assert f"cics-gym {command}" in run_cli(command, "--help")[1].partition("Example:")[2]


def test_the_api_page_is_that_of_the_docstrings_and_has_every_public_name():
    text = api_page.PAGE.read_text("utf-8")
    assert text == api_page.page()
    assert sorted(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE)) == sorted({*dir(cg)} - {"__version__"})


@pytest.mark.parametrize("page", glossary_links.PAGES, ids=lambda path: path.stem)
def test_a_term_is_explained_or_linked_where_a_page_first_uses_it(page):
    text = page.read_text("utf-8")
    assert glossary_links.linked(text, page) == text


def test_only_the_first_use_in_prose_gets_a_link():
    text = "# OPT\n`OPT` on CICS-WS-v0: a **gap** to OPT, and OPT's gap."
    expected = text.replace("to OPT", "to [OPT](docs/glossary.md#opt)")
    assert glossary_links.linked(text, ROOT / "README.md") == expected
    once = glossary_links.linked("The bound is the bound.", ROOT / "README.md")
    assert (
        glossary_links.linked(once, ROOT / "README.md")
        == once
        == "The [bound](docs/glossary.md#surrogate-bound) is the bound."
    )


def test_links_lead_somewhere():
    """`make docs` checks their anchors too."""
    for path in PAGES.values():
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)


def test_the_citation_names_this_version():
    assert f"\nversion: {cg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
