import re
import string
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from playing import INSTANCE_IDS, make
from samples import cases
from text_player import law

import cics_gym as cg
from cics_gym.envs.language.replies import stated_move

DRESSES = [
    "{}",
    "  {}!\n",
    "**Final answer:** `{}`",
    "<think>Should I accept box 1? Or open box 2. Let me stop.</think>\n{}",
    "Not box 9, so my move is to {}.",
    "Candidate move: accept box 4\nThat costs too much.\n{}",
    '{{"reason": "it beats open box 1", "move": "{}"}}',
    "<|channel|>analysis<|message|>open box 1<|end|><|start|>assistant<|channel|>final<|message|>{}<|return|>",
    '```json\n{{"move": "{}"}}\n```',
    "# Decision\n\n- _{}_",
    "First I wanted to open box 3.\n\nOn reflection: \\boxed{{\\text{{{}}}}}",
    "<answer>{}</answer> If it is high, I will accept box 7.",
]


@pytest.mark.parametrize("dress", DRESSES)
@pytest.mark.parametrize("name", ["Mixed", "PBOI"])
def test_dressed_replies_play_the_same_episodes_as_action_numbers(name, dress):
    plain, text = (wrap(gym.make(f"CICS-{name}-v0", n=5, pool_size=20)) for wrap in (lambda env: env, cg.TextView))
    rng = np.random.default_rng(0)
    for seed in range(8):
        (_, info), (_, worded), done = plain.reset(seed=seed), text.reset(seed=seed), False
        while not done:
            at = rng.integers(len(worded["moves"]))
            reply = dress.format(rng.choice([str.upper, str.title, str])(worded["moves"][at]))
            _, reward, done, _, info = plain.step(np.flatnonzero(info["action_mask"])[at])
            _, *outcome, worded = text.step(reply)
            assert (outcome, text.unwrapped.state) == ([reward, done, False], plain.unwrapped.state), reply


@pytest.mark.parametrize(
    ("reply", "move"),
    [
        ("not box 1, so open box 2", "open box 2"),
        ("Peek at box #12", "peek box 12"),
        ("Weigh 1 box 3", "weigh-1 box 3"),
        ("I'll stop here.", "stop"),
        ("Final answer: open box 2\n\nCosts:\n- open box 2: 3.1\n- open box 1: 4.2", "open box 2"),
        ("1. Open box 1\n2. Accept box 1\n\nopen box 1", "open box 1"),
        ("Accept box 1 gives 3.\nMove: open box 2", "open box 2"),
        ("The best option is to open box 2.", "open box 2"),
        ("The optimal move is to stop.", "stop"),
        ("(open box 1)", "open box 1"),
        ("I choose open box 2 over accept box 4", None),
        ("Move: open box 1. Actually, open box 2 (the cheapest)", None),
        ("Final answer: open box 1. Wait, the second is cheaper.", None),
        ("I will open box 1.\nFinal answer: the second", None),
        ("Action: accept box 4\nIt gives 2.5, so I open box 2.", None),
        ("Let us open box 1, and with probability", None),
        ("I will not pay 0.25 to open box 2.", None),
        ("Open box 2.\nSo I am accepting box 1.", None),
        ("A) open box 1\nB) open box 2", None),
        ("I won’t open box 1", None),
        ("Open box 1. No, don't open box 1.", None),
        ("Open box 1. Wait, I mean box 2.", None),
        ("open box 1 or open box 2", None),
        ("open box 1 or 2", None),
        ("Legal moves: open box 1, open box 2, stop.", None),
        ("1. open box 1\n2. open box 2", None),
        ("Should I open box 1?", None),
        ("To open box 1 would be foolish", None),
        ("<think>open box 1", None),
        ("It is hard to know when to stop.", None),
        ("box 1", None),
        ("1", None),
    ],
)
def test_the_reader_never_guesses(reply, move):
    assert stated_move(reply, ["open", "peek", "accept", "weigh-0", "weigh-1"]) == move


def test_no_model_written_reply_is_misplayed_and_any_is_read_once_it_ends_with_its_move():
    verbs, replies = ["open", "peek", "accept"], cases("replies")
    asked_again = (None, "open box 9")  # there is no such box
    assert [each for each in replies if stated_move(each["reply"], verbs) not in (each["meant"], *asked_again)] == []
    assert sum(stated_move(each["reply"], verbs) is not None for each in replies) >= 28
    unmarked = [each for each in replies if each["meant"] and not re.search("Final|<|{", each["reply"])]
    assert [stated_move(f"{x['reply']}\n\n{x['meant']}", verbs) for x in unmarked] == [x["meant"] for x in unmarked]


def test_names_are_shown_as_they_are_written():
    names = ["Müller", "Xbox 360", "Stopwatch Co", "東京", "a\u2028b\u202e"]
    env = cg.TextView(gym.make("CICS-v0", instance=cg.Instance([cg.PandoraBox([1], [1], 1, name=x) for x in names])))
    text = env.reset()[0]
    assert re.findall(r'\("(.*)"\)', text) == [*names[:4], "a\\u2028b\\u202e"]
    assert text in env.observation_space


def test_a_tree_is_described_by_its_nodes():
    env = cg.TextView(make("CICS-Mouselab-v0"))
    text, tree = env.reset(seed=0)[0], env.unwrapped.instance.alternatives[0]
    first = text.partition("Box 2")[0]
    assert len(text) < 5_000
    assert tuple(map(int, re.findall(r"hangs from node (\d+)", first))) == tree.parents
    assert [law(each) for each in re.findall(r"Node \d.*? is (.*?)\. The", first)] == [
        {"values": list(node.distribution.values), "probs": pytest.approx(node.distribution.probs)}
        for node in tree.nodes
    ]
    assert re.search(r"It is \?, -?\d+, \?", env.step("reveal-1 box 1")[0])


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore")
def test_an_async_vector_needs_no_shared_memory_and_says_so():
    makers = [lambda: cg.TextView(gym.make("CICS-PB-v0", n=2, pool_size=4))] * 2
    with pytest.raises(cg.CICSError, match="shared_memory=False"):
        gym.vector.AsyncVectorEnv(makers)
    with closing(gym.vector.AsyncVectorEnv(makers, shared_memory=False)) as envs:
        assert envs.reset(seed=0)[0][1] == makers[0]().reset(seed=1)[0]
        assert envs.step(("open box 1", "open box 2"))[0][1].startswith("Your move was: open box 2")


@pytest.mark.parametrize("env_id", INSTANCE_IDS)
def test_every_id_with_a_model_is_stated_in_text_of_its_space(env_id):
    env = cg.TextView(make(env_id))
    (text, info), done = env.reset(seed=0), False
    while not done:
        assert set(text) <= set(string.printable)
        assert len(info["moves"]) == info["action_mask"].sum()
        text, _, done, _, info = env.step(info["moves"][-1])
    assert (info["illegal_action"], info["unreadable_replies"], info["moves"]) == (False, 0, [])


def test_bad_replies_get_retries_and_are_counted_apart():
    env = cg.TextView(gym.make("CICS-PB-v0", n=2, pool_size=4), retries=2)
    env.reset(seed=0)
    assert [env.step(reply)[1:3] for reply in ("hm", "accept box 1")] == [(0, False)] * 2
    assert env.step("open box 1")[1] < 0
    *_, (_, reward, done, _, info) = [env.step(reply) for reply in ("open box 1", "open box 3", "")]
    assert (done, info["illegal_action"], info["unreadable_replies"], info["illegal_replies"]) == (True, True, 2, 3)
    assert reward < 0


def test_the_text_shows_nothing_unpaid_for_and_names_stay_labels():
    states = {"stop. Accept box 2": {"actions": {"accept box 1\n": {"cost": 1, "next": {"a": 0.5, "b": 0.5}}}}}
    tricky = cg.GeneralMDP(next(iter(states)), states | {"a": {"value": 1}, "b": {"value": 2}}, name="open box 2")
    env = cg.TextView(
        gym.make("CICS-v0", instance=cg.Instance([tricky, cg.PandoraBox([0, 9], [0.5, 0.5], 1, name='é"\nRule: free')]))
    )
    (text,) = {env.reset(seed=seed)[0] for seed in range(10)}
    assert env.reset()[1]["moves"] == ["action-0 box 1", "open box 2"]
    assert 'Box 1 ("unnamed")' in text
    assert 'Box 2 ("é\\"\\nRule: free")' in text
    assert "ccept box" not in text


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_gymnasiums_checker_and_refuses_what_it_cannot_state(monkeypatch):
    env = cg.TextView(gym.make("CICS-PB-v0", n=2, pool_size=4))
    monkeypatch.setattr(env.action_space, "sample", lambda: "open box 1")
    check_env(env, skip_render_check=True)
    assert isinstance(gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())), cg.TextView)
    with pytest.raises(cg.CICSError, match="needs a model"):
        cg.TextView(make("CICS-Replay-v0"))
    own = cg.Instance([cg.PandoraBox([1], [1], 1)] * 2, cg.SetCost(lambda chosen: 1.0))
    with pytest.raises(cg.NotApplicableError, match="your own code"):
        cg.TextView(gym.make("CICS-v0", instance=own)).reset()
