"""What the operating system refuses is one line, and files keep their kind and their permissions."""

import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import commands
import pytest
from samples import ROOT

import cics_gym as cg

REPORT = ["report", ROOT / "tests" / "stored" / "results-v1.jsonl", "--format", "csv"]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_pipe_is_written_to_and_stays_a_pipe(run_cli):
    os.mkfifo("pipe")
    for arguments, start in ((REPORT, "task,policy"), (["benchmark", "peeking-gap", "--policy", "opt"], '{"version"')):
        with ThreadPoolExecutor() as pool:
            reading = pool.submit(Path("pipe").read_text)
            assert run_cli(*arguments, "--out", "pipe")[0] == 0
        assert (reading.result().startswith(start), Path("pipe").is_fifo()) == (True, True)


def test_standard_output_can_be_named_whether_it_is_a_pipe_or_a_file():
    table = commands.run(*REPORT, "--out", "/dev/stdout")[1]
    with Path("log").open("w") as log:
        print("before", file=log, flush=True)
        commands.run(*REPORT, "--out", "/dev/stdout", stdout=log)
        print("after", file=log)
    assert (table.count("\n"), Path("log").read_text()) == (3, f"before\n{table}after\n")


def test_a_files_mode_is_kept_and_a_read_only_file_is_refused(run_cli):
    (path := Path("table.csv")).write_text("old")
    path.chmod(0o400)
    status, _, err = run_cli(*REPORT, "--out", path)
    assert (status, "table.csv: cannot write: the file is read-only" in err, path.read_text()) == (2, True, "old")
    for mode in (0o600, 0o664):
        path.chmod(mode)
        assert (run_cli(*REPORT, "--out", path)[0], stat.S_IMODE(path.stat().st_mode)) == (0, mode)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", [REPORT, REPORT[:2], ["--help"]])
def test_a_full_standard_output_is_one_line(arguments):
    with open("/dev/full", "w") as full:
        status, _, err = commands.run(*arguments, stdout=full)
    assert (status, len(err), "No space left" in err[0]) == (2, 1, True), err


@pytest.mark.heavy
def test_a_disk_that_fills_is_one_line_and_keeps_the_rows_so_far():
    resource = pytest.importorskip("resource")

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    status, _, err = commands.run(
        "benchmark", "CICS-PB-v0", "--policy", "opt", "--workers", 1, preexec_fn=limit_file_size
    )
    assert (status, len(err), "runs/results.jsonl: cannot write" in err[0]) == (2, 1, True), err
    assert len(cg.read_results("runs/results.jsonl")) > 5


@pytest.mark.parametrize("arguments", [["benchmark", "peeking-gap"], ["train", "peeking-gap"], REPORT])
@pytest.mark.heavy
def test_an_unsearchable_folder_is_one_line(arguments):
    Path("closed").mkdir(0)
    # Root passes every permission check until it gives up the right to.
    as_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    done = subprocess.run(
        [*as_user, *commands.CICS_GYM, *arguments, "--out", "closed/inner/out"], capture_output=True, text=True
    )
    Path("closed").chmod(0o700)
    (line,) = [line for line in done.stderr.splitlines() if not line.endswith("...")]
    assert (done.returncode, "closed/inner/out" in line, "Permission denied" in line) == (2, True, True)


def test_human_rendering_spells_out_what_the_terminal_cannot_show():
    cg.Instance([cg.PandoraBox([1], [1], 0, name="模型")]).save("own.json")
    code = "import gymnasium; gymnasium.make('cics_gym:CICS-v0', instance='own.json', render_mode='human').reset()"
    shown = subprocess.check_output([sys.executable, "-c", code], env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert rb"\u6a21\u578b" in shown
