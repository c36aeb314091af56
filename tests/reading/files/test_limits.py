import sys

import gymnasium as gym
import pytest
from oversized import OVERSIZED, solve_within_2_gb, write_oversized

import cics_gym as cg


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize("name", OVERSIZED)
@pytest.mark.sweep(15)
def test_an_oversized_file_is_refused_within_2_gb(tmp_path, name):
    done = solve_within_2_gb(write_oversized(name, tmp_path))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert OVERSIZED[name][2] in done.stderr


@pytest.mark.parametrize("options", [{"n": 10**9}, {"support": 10**9}, {"pool_size": 10**9}])
def test_oversized_options_are_refused(options):
    with pytest.raises(cg.CICSError, match=f"^{next(iter(options))}: "):
        gym.make("CICS-PBPI-v0", **options)


def test_what_could_not_be_read_back_is_not_saved(tmp_path):
    with pytest.raises(cg.LimitError, match="20 MB"):
        cg.Instance([cg.PandoraBox([1], [1], 1, name="x" * 21_000_000)]).save(tmp_path / "large.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.heavy
def test_a_chain_10_000_states_deep_works(tmp_path):
    states = {f"s{j}": {"actions": {"go": {"cost": 1e-4, "next": {f"s{j + 1}": 1}}}} for j in range(10_000)}
    chain = cg.GeneralMDP("s0", states | {"s10000": {"value": 1}})
    cg.Instance([chain, cg.PandoraBox([0, 4], [0.5, 0.5], 0.5)]).save(path := tmp_path / "deep.json")
    for found in (cg.solve(path), cg.surrogate_bound(path), cg.evaluate("commit", path)):
        assert found.value == pytest.approx(0.5 + 0.5 * 2)
    env = gym.make("CICS-v0", instance=path)
    env.reset(seed=0)
    rewards = [env.step(0)[1] for _ in range(10_000)] + [env.step(env.unwrapped.encode_action(0, "accept"))[1]]
    assert sum(rewards) == pytest.approx(-2)
