import io
import runpy

import gymnasium as gym
import numpy as np
import pytest
import samples
from playing import IDS, make

import cics_gym as cg


def test_text_shows_what_is_known_the_selection_and_the_cost(capsys):
    box = cg.PandoraBox([3], [1], 0.5, name="[red]\x1b$")
    env = gym.make(
        "CICS-v0", instance=cg.Instance([box, box], cg.Graphic([["a", "b"], ["a", "b"]])), render_mode="human"
    )
    env.reset(seed=0)
    env.step(0)
    assert "so far, cost 0.5" in capsys.readouterr().out
    env.step(1)
    headline, _, taken, spare, *_ = capsys.readouterr().out.splitlines()
    assert "final cost 3.5" in headline
    assert taken.split() == ["*", "[red]\\x1b$", "a--b", "opened", "3", "3", "selected"]
    assert spare.endswith("out")


@pytest.mark.parametrize("objective", ["min", "max"])
def test_frames_keep_one_size_and_change_with_play(objective):
    contents = [
        each for seed in range(16) if (each := samples.instance(seed, objective=objective))["objective"] == objective
    ]
    env, shapes = gym.make("CICS-v0", instance=contents, render_mode="rgb_array"), set()
    for seed in range(4):
        _, info = env.reset(seed=seed)
        before = env.render()
        env.step(info["action_mask"].argmax())
        assert before.dtype == np.uint8
        assert not np.array_equal(before, env.render())
        shapes.add(before.shape)
    assert len(shapes) == 1


def test_vector_forms_render_each_environment():
    env = gym.make_vec("CICS-PB-v0", 2, render_mode="ansi")
    env.reset(seed=0)
    single = make("CICS-PB-v0", render_mode="ansi")
    single.reset(seed=1)
    assert env.render()[1] == single.render()
    tiled = cg.SB3VecEnv("CICS-PB-v0", 2, render_mode="rgb_array")
    tiled.reset()
    assert tiled.render().ndim == 3


@pytest.mark.heavy
def test_each_environments_page_is_what_the_code_generates():
    script = runpy.run_path(str(samples.ROOT / "scripts" / "docs" / "environment_pages.py"))
    for env_id in IDS:
        assert (script["FOLDER"] / f"{env_id}.md").read_text() == script["page"](env_id)
        assert (script["FOLDER"] / f"{env_id}.png").exists()
        assert script["gallery"]().count(f"- [{env_id}]") == 1
    assert script["GALLERY"].read_text() == script["gallery"]()


def test_a_move_can_be_given_by_its_number(run_cli, monkeypatch):
    def transcript(moves):
        monkeypatch.setattr("sys.stdin", io.StringIO(moves))
        return run_cli("play", "two-suppliers", "--seed", 1)[1]

    by_number = transcript("1\n0\n4\n3\n5\n")
    assert by_number == transcript("peek Ash\nopen Ash\npeek Birch\nopen Birch\naccept Birch\n")
    for line in ("[0] open Ash", "[4] peek Birch", "not a legal move", "moves lost 2 in"):
        assert line in by_number


def test_a_person_can_play_and_sees_what_each_move_lost(run_cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("accept 0\nhint\nOpen  #0\naccept 0\n"))
    status, out, _ = run_cli("play", "peeking-gap", "--seed", 0)
    assert status == 0
    for line in ("not a legal move", "OPT would open 1.", "That lost 0.125.", "Optimal.", "moves lost 0.125 in"):
        assert line in out
