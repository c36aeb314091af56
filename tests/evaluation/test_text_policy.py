import functools
import json
import re
import shutil
import subprocess
import sys

import pytest
from samples import ROOT
from text_player import best_reply

import cics_gym as cg

SMALL = cg.instance_set("CICS-PBPI-v0", "validation", n=3)[1]


def first_move(prompt):
    return re.search(r"Legal moves: ([^,.]*)", prompt)[1]


@pytest.mark.parametrize("name", ["PB", "PBPI", "PBOI", "APB", "WS", "Staged", "SpanningTree", "Matching"])
def test_the_text_is_enough_for_optimal_play(name):
    for instance in cg.instance_set(
        f"CICS-{name}-v0", "validation", n=4 if name in ("SpanningTree", "Matching") else 3
    )[:2]:
        regret = cg.regret_breakdown(cg.adapt(best_reply, text=True), instance, episodes=8)
        assert [part.value for part in regret] == pytest.approx([0] * 6, abs=1e-9)


def test_its_value_is_that_of_the_same_policy_on_action_numbers_and_every_call_is_counted():
    prompts = []
    found = cg.evaluate(cg.adapt(lambda prompt: prompts.append(prompt) or first_move(prompt), text=True), SMALL)
    assert (found.method, found.episodes, found.calls, len(prompts)) == ("sampled", 20, 40, 40)
    assert "40 calls" in str(found)
    expected = cg.evaluate(lambda _, mask: int(mask.argmax()), SMALL).value
    many = cg.evaluate(cg.adapt(first_move, text=True), SMALL, episodes=300)
    assert many.value == pytest.approx(expected, abs=3 * many.stderr)
    assert many.stderr < 0.1 * expected


def test_bad_replies_are_apart_from_bad_decisions():
    mute = cg.adapt(lambda _: "Hello!", text=True, retries=1)
    regret, penalty = cg.regret_breakdown(mute, SMALL), cg.evaluate(lambda _, mask: int(mask.argmin()), SMALL).value
    assert regret.total.value == regret.illegal.value == pytest.approx(penalty - cg.solve(SMALL).value)
    assert regret.total.note == "40 calls, 40 unreadable or illegal replies"
    assert cg.evaluate(mute, SMALL).value == pytest.approx(penalty)


def test_transcripts_have_each_moves_regret_and_a_stopped_run_resumes(tmp_path):
    path, budget = tmp_path / "new" / "calls.jsonl", [7]

    def limited(prompt):
        budget[0] -= 1
        if budget[0] < 0:
            raise ConnectionError
        return first_move(prompt)

    with pytest.raises(ConnectionError):
        cg.evaluate(player := cg.adapt(limited, text=True, transcripts=path), SMALL)
    path.write_bytes(path.read_bytes() + b'{"version": 1, "pla')
    budget[0] = 33
    resumed = cg.evaluate(player, SMALL)
    assert (resumed, resumed.calls, cg.evaluate(player, SMALL).calls) == (
        cg.evaluate(cg.adapt(first_move, text=True), SMALL),
        33,
        0,
    )
    rows = [json.loads(line) for line in path.read_text().splitlines() if line.endswith("}")]
    assert rows[0]["regret"] == pytest.approx(cg.solve(SMALL).losses()[0, "open"])
    assert cg.solve(SMALL).value + sum(row["regret"] for row in rows) / 20 == pytest.approx(resumed.value)
    with pytest.raises(cg.CICSError, match="give each model its own file"):
        cg.evaluate(cg.adapt(first_move, text=True, transcripts=path), SMALL)
    one, other = (functools.partial(lambda model, prompt: first_move(prompt), name) for name in ("a", "b"))
    cg.evaluate(cg.adapt(one, text=True, transcripts=tmp_path / "a.jsonl"), SMALL)
    with pytest.raises(cg.CICSError, match="other settings"):
        cg.evaluate(cg.adapt(other, text=True, transcripts=tmp_path / "a.jsonl"), SMALL)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(cg.CICSError, match="not a file of transcripts"):
        cg.evaluate(cg.adapt(first_move, text=True, transcripts=tmp_path / "notes.txt"), SMALL)


PLAYERS = {
    "a constant": "def player(prompt): return ask(prompt, model=MODEL)",
    "a helper": "def helper(prompt): return ask(prompt, MODEL)\ndef player(prompt): return helper(prompt)",
    "a global": "name = MODEL\ndef player(prompt): return ask(prompt, name)",
    "a default": "def player(prompt, *, name=MODEL): return ask(prompt, name)",
    "a number": "heat = len(MODEL.strip('s'))\ndef player(prompt): return ask(prompt, heat)",
    "a partial": "import functools\nplayer = functools.partial(ask, model=MODEL)",
    "a cached function": "import functools\nplayer = functools.cache(lambda prompt: ask(prompt, MODEL))",
    "a dict that also counts": "own = {'name': MODEL, 'calls': 0}\n"
    "def player(prompt):\n own['calls'] += 1\n return ask(prompt, own['name'])",
    "a library's object": "import argparse\nown = argparse.Namespace(name=MODEL)\n"
    "def player(prompt): return ask(prompt, own.name)",
    "an object with memory": "class Player:\n def __init__(self, name): self.name, self.log = name, []\n"
    " def __call__(self, prompt):\n  self.last = ask(prompt, self.name)\n  self.log.append(self.last)\n"
    "  return self.last\nplayer = Player(MODEL)",
    "a method": "class Player:\n name = MODEL\n def reply(self, prompt): return ask(prompt, self.name)\n"
    "player = Player().reply",
}


@pytest.mark.parametrize("where", PLAYERS)
def test_transcripts_serve_the_player_that_wrote_them_and_no_other(where, tmp_path):
    def made(model):
        scope = {"__name__": "notebook", "ask": lambda prompt, model: first_move(prompt)}
        exec(PLAYERS[where].replace("MODEL", repr(model)), scope)
        return scope["player"]

    def calls(player):
        return cg.evaluate(cg.adapt(player, text=True, transcripts=tmp_path / "calls.jsonl"), SMALL, episodes=2).calls

    assert (calls(player := made("small")), calls(player), calls(made("small"))) == (4, 0, 0)
    with pytest.raises(cg.CICSError, match=r"since player\S* differs; give each model its own file"):
        calls(made("large"))


def test_a_setting_that_changes_after_adapt_is_noticed(tmp_path):
    settings = {"model": "small"}
    player = cg.adapt(lambda prompt: settings["model"] and first_move(prompt), text=True, transcripts=tmp_path / "t")
    cg.evaluate(player, SMALL, episodes=2)
    settings["model"] = "large"
    with pytest.raises(cg.CICSError, match=r"player\.settings\.model differs"):
        cg.evaluate(player, SMALL, episodes=2)


def test_transcripts_of_version_1_resume(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "transcripts-v1.jsonl", tmp_path)
    with pytest.raises(cg.CICSError, match="give each model its own file"):
        cg.evaluate(cg.adapt(best_reply, text=True, transcripts=path), SMALL)
    found = [cg.evaluate(cg.adapt(first_move, text=True, transcripts=path), SMALL, episodes=3) for _ in range(2)]
    assert ([each.calls for each in found], "of version 1" in found[0].note) == ([2, 0], True)


@pytest.mark.heavy
def test_it_plays_few_episodes_where_opt_is_out_of_reach_and_no_recorded_cases():
    player, large = cg.adapt(first_move, text=True), cg.instance_set("CICS-Matching-Large-v0", "validation", n=24)[0]
    assert cg.evaluate(player, large).episodes == cg.loss_to_bound(player, large).episodes == 20
    with pytest.raises(cg.CICSError, match="not recorded cases"):
        cg.backtest(player, cg.Cases([[1], [2]], 1))


@pytest.mark.heavy
def test_a_benchmark_says_how_many_calls_it_made(run_cli, tmp_path):
    code = "import re, cics_gym\nplayer = cics_gym.adapt(lambda text: re.search('moves: ([^,.]*)', text)[1], text=True)"
    (tmp_path / "talker.py").write_text(code)
    words = "benchmark CICS-PB-v0 --set n=3 --instances 5 --policy opt --agent talker:player --seeds 0,1 --workers 1"
    assert "was called 80 times" in run_cli(*words.split())[2]
    assert "was called" not in run_cli(*words.split())[2]


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore")
def test_the_inspect_task_scores_the_gap_and_its_parts(tmp_path):
    inspect_ai = pytest.importorskip("inspect_ai")
    from inspect_ai.model import ModelOutput, ModelUsage, get_model

    def figures(reply_to):
        def answer(messages, *_):
            output = ModelOutput.from_content("mockllm", reply_to(messages[-1].text))
            return output.model_copy(update={"usage": ModelUsage()})

        model = get_model("mockllm/model", custom_outputs=answer)
        settings = {"task_args": {"n": 3, "instances": 4}, "log_dir": str(tmp_path), "display": "none"}
        (log,) = inspect_ai.eval("cics_gym/search", model, **settings)
        assert log.status == "success", log.error
        return {score.name: score.metrics["mean"].value for score in log.results.scores}

    assert figures(best_reply)["gap"] == pytest.approx(0, abs=1e-9)
    hasty, instances = figures(first_move), cg.instance_set("CICS-PB-v0", n=3)[:4]
    assert hasty["gap"] == pytest.approx(hasty["stopped_too_soon"] + hasty["chose_wrongly"])
    first_losses = [cg.solve(each).losses()[0, "open"] / cg.solve(each).value for each in instances]
    assert (hasty["chose_wrongly"], hasty["calls"]) == (pytest.approx(sum(first_losses) / 4), 2)
    mute = figures(lambda _: "Hello!")
    assert (mute["gap"], mute["bad_replies"]) == (pytest.approx(mute["forfeited"]), 3)


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore")
def test_the_inspect_task_counts_episodes_that_were_cut_short_and_gives_no_mean_that_hides_them(tmp_path):
    inspect_ai = pytest.importorskip("inspect_ai")
    from inspect_ai.model import ModelOutput, ModelUsage

    def run(second_reason="stop", **limits):
        calls = []

        def answer(messages, *_):
            calls.append(len(messages))
            reason = second_reason if len(calls) == 2 else "stop"
            if reason == "error":
                raise RuntimeError("the provider is down")
            output = ModelOutput.from_content("mockllm", first_move(messages[-1].text) * (reason == "stop"), reason)
            return output.model_copy(update={"usage": ModelUsage(output_tokens=16)})

        settings = {"task_args": {"n": 3, "instances": 2}, "log_dir": str(tmp_path), "display": "none"}
        settings["model_args"] = {"custom_outputs": answer}
        (log,) = inspect_ai.eval("cics_gym/search", "mockllm/model", fail_on_error=False, **settings, **limits)
        return {score.name: score.metrics["mean"].value for score in log.results.scores}, calls, log

    causes = {"model_length": "context_overflow", "content_filter": "filtered", "max_tokens": "out_of_tokens"}
    for reason, cause in (causes | {"error": "interrupted"}).items():
        found = run(reason)[0]
        assert (found[cause], found["gap"], found["bad_replies"]) == (0.5, float("inf"), 0)
    # A provider may give no reason, and then only the count of tokens tells.
    assert [run("unknown", max_tokens=most)[0]["out_of_tokens"] for most in (16, 17)] == [0.5, 0]
    found, calls, _ = run(message_limit=2)
    assert (found["interrupted"], found["gap"], calls) == (1, float("inf"), [1, 1])
    found, _, log = run()
    command = [sys.executable, "-m", "inspect_ai", "score", log.location, "--overwrite", "--action=overwrite"]
    subprocess.run([*command, "--scorer=cics_gym/regret", "--display=none"], check=True, cwd=tmp_path)
    assert inspect_ai.log.read_eval_log(log.location).results.scores[0].metrics["mean"].value == found["gap"] < 9
