"""Every snippet of the manual and every example runs. Long commands run with their work cut down."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from samples import ROOT

import cics_gym as cg
from cics_gym.agents.recipe import load_recipe
from cics_gym.cli.main import cli

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# Those for other libraries are run by `make clients`.
EXAMPLES = {path.name: path for path in sorted((ROOT / "examples").rglob("*.py")) if path.parent.name != "clients"}
CUT_DOWN = {"benchmark": ["--instances", "2", "--workers", "1"], "train": ["--workers", "1"], "mine": ["--steps", "60"]}
NEEDS_A_CLUSTER = re.compile("dask_jobqueue|--scheduler")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [block for block in found if not NEEDS_A_CLUSTER.search(block)]


def with_blocks(*languages):
    return [page for page in PAGES if any(blocks(page, language) for language in languages)]


@pytest.mark.parametrize("page", with_blocks("python"))
def test_python_snippets_run_in_a_fresh_process(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, check=True)


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples_run(example, tmp_path):
    assert subprocess.run([sys.executable, EXAMPLES[example]], cwd=tmp_path, check=True, capture_output=True).stdout


@pytest.mark.parametrize("page", with_blocks("sh"))
def test_commands_run(page, run_cli, monkeypatch, tmp_path):
    from cics_gym.agents import training

    def briefly(recipe, seed, folder, tensorboard=False, start=training.Run):
        short = recipe.to_dict() | {"validations": 1, "validation_instances": 1}
        for phase in {"ppo", "imitation"} & short.keys():
            short[phase] |= {"steps": 8, "environments": 8}
        short["envs"] = [{"id": recipe.envs[0].id}]
        return start(type(recipe).from_fields(short), seed, folder, tensorboard)

    monkeypatch.setattr(training, "Run", briefly)
    monkeypatch.setattr("builtins.input", lambda _: "quit")
    shutil.copy(EXAMPLES["benchmark_your_agent.py"], tmp_path)
    shutil.copytree(ROOT / "examples" / "extending", tmp_path, dirs_exist_ok=True)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "cics-gym":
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


def test_the_public_names_are_those_on_the_api_page():
    rows = [line.split("|")[1] for line in PAGES["api.md"].read_text("utf-8").splitlines() if line.startswith("| `")]
    assert sorted(name for row in rows for name in re.findall(r"`(\w+)", row)) == sorted({*dir(cg)} - {"__version__"})
    assert all(getattr(cg, name) for name in dir(cg))


def test_links_lead_somewhere():
    for path in [*PAGES.values(), *(ROOT / "docs" / "environments").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)
