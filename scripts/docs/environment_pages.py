"""Write docs/environments/, a page and a picture for each ID, and their gallery, from the code itself.

python scripts/docs/environment_pages.py
"""

import inspect
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
from glossary_links import linked
from matplotlib.image import imsave

import cics_gym as cg
from cics_gym.problems.catalogue import CATALOGUE, RECORDED
from cics_gym.problems.source import Source
from cics_gym.storage import write_atomically

FOLDER = Path(__file__).parents[2] / "docs" / "environments"
GALLERY = FOLDER.parent / "gallery.md"
MOVES_SHOWN = 5
# A section has a heading, a sentence about it, and a pattern for its IDs. The one without a pattern takes the rest.
SECTIONS = (
    ("The classical problem", "No alternative offers a choice of actions, so the index rule is optimal.", "PB|Chain"),
    ("The paper's families", "Each alternative can be inspected in several ways.", "PBPI|PBOI|APB|WS"),
    ("Hard instances", "These were [mined](benchmark.md#hard-instances) to leave a gap worth closing.", r"\w+-Hard"),
    ("Other alternatives", "These have longer or more varied inspections.", None),
    (
        "Other constraints",
        "Several alternatives are selected, and there are few enough to compute OPT.",
        "SpanningTree|Matching|SetCover|FacilityLocation",
    ),
    ("Large constraints", "These are [scored against a bound](large.md).", r"\w+-Large"),
    ("Recorded cases", "These [replay real data](replay.md).", "Cascade|LearnerChoice"),
    ("From other fields", "[Outside data](data.md) has their sources.", "Mouselab|ModelSelection"),
    ("Your own", "Pass `instance=` or `cases=` to `gym.make`, as [a file](formats.md) or an object.", "|Replay"),
)


def make(env_id):
    options = {"instance": cg.example_path("peeking-gap")} if env_id == "CICS-v0" else {}
    options |= {"cases": cg.example_path("twin-boxes")} if env_id == "CICS-Replay-v0" else {}
    return gym.make(env_id, render_mode="rgb_array", **options).unwrapped


def sentence(summary):
    return f"{summary[0].upper()}{summary[1:]}."


def grouped(columns):
    """Make a table row of each column. Runs such as values[0], values[1] become one row."""
    runs = []
    for position, (name, money) in enumerate(columns):
        stem = "".join("j" if c.isdigit() else c for c in name).replace("jj", "j")
        if runs and runs[-1][2:] == [stem, money]:
            runs[-1][1] = position
        else:
            runs.append([position, position, stem, money])
    rows = []
    for first, last, stem, money in runs:
        span, name = (first, columns[first].name) if first == last else (f"{first}–{last}", stem)
        rows.append(f"| {span} | `{name}` | {'money' if money else ''} |")
    return rows


def page(env_id):
    env, task = make(env_id), CATALOGUE[env_id]
    env.reset(seed=0)
    layout, source = env.layout, Source.of([env.instance]) if env_id in RECORDED else env.engine.source
    examples = {each.type: each for each in source.pool}
    kinds = [*map(type, examples.values()), type(source.templates[0].constraint)]
    about = [f"- **{kind.type}**: {inspect.getdoc(kind).split(chr(10) * 2)[0].replace(chr(10), ' ')}" for kind in kinds]
    actions = [
        f"| {name} | {', '.join(f'`{slot}`' for slot in each.mdp.action_names)} |" for name, each in examples.items()
    ]
    options = [f"| `{name}` | `{json.dumps(value)}` |" for name, value in env.engine.problem.options().items()]
    width = layout.slots + 1
    lines = [
        f"# {env_id}",
        "",
        "<!-- Written by scripts/docs/environment_pages.py. -->",
        f"{sentence(task.summary)} The objective is `{layout.objective}`.",
        *(["The rest of this page shows the example `peeking-gap`."] if env_id == "CICS-v0" else []),
        *(["The rest of this page shows the example `twin-boxes`."] if env_id == "CICS-Replay-v0" else []),
        *(["Values come from [recorded cases](../replay.md), and are not independent."] if env_id in RECORDED else []),
        "[Environments](../environments.md) explains what all IDs share.",
        "",
        f"![{env_id} part-way through an episode]({env_id}.png)",
        "",
        *about,
        "",
        "## Options",
        "",
        "| Option | Default |",
        "|---|---|",
        *options,
        "",
        "## Actions",
        "",
        f"`Discrete({layout.actions})`. Alternative `i` has the local actions from `{width}i` on, and its accept is",
        f"`{width}i + {layout.slots}`. Action {layout.actions - 1} stops.",
        "",
        "| Family | Local actions, in order |",
        "|---|---|",
        *actions,
        "",
        "## Observation",
        "",
        f"`Box(-2, 2, ({layout.size},), float32)`: {layout.n} blocks of {len(layout.columns)} raw columns.",
        "",
        "| Column | Name | Unit |",
        "|---|---|---|",
        *grouped(layout.columns),
    ]
    return linked("\n".join(lines) + "\n", FOLDER / f"{env_id}.md")


def card(env_id):
    return [
        f"- [{env_id}](environments/{env_id}.md)",
        "",
        f"    [![An episode of {env_id}](environments/{env_id}.png)](environments/{env_id}.md)",
        "",
        f"    {sentence(CATALOGUE[env_id].summary)}",
        "",
    ]


def pattern_of(env_id):
    return next((each for *_, each in SECTIONS if each and re.fullmatch(rf"CICS-({each})-?v\d", env_id)), None)


def gallery():
    lines = ["# Gallery", "", "<!-- Written by scripts/docs/environment_pages.py. -->"]
    lines += ["Each picture shows an episode part-way through. [Environments](environments.md) has what all share.", ""]
    for heading, about, pattern in SECTIONS:
        ids = [each for each in CATALOGUE if pattern_of(each) == pattern]
        cards = [line for each in ids for line in card(each)]
        lines += [f"## {heading}", "", about, "", '<div class="grid cards" markdown>', "", *cards, "</div>", ""]
    return linked("\n".join(lines), GALLERY)


def picture(env_id):
    """Draw the state after a few moves of `commit`, from the first seed whose episode lasts that long."""
    env, best = make(env_id), (-1, None)
    shown = MOVES_SHOWN if "-Large-" not in env_id else env.layout.n // 2 - 5
    agent = cg.make_agent("myopic" if "Mouselab" in env_id else "commit", env, seed=0)
    for seed in range(30):
        env.reset(seed=seed)
        moves = 0
        while moves < shown and not np.all(env.engine.batch.done):
            action, _ = agent.predict(None)
            if env.decode_action(action)[1] == "accept" and moves > best[0]:
                best = (moves, env.render())
            moves += not env.step(action)[2]
        if moves == shown:
            return env.render()
    return best[1]


if __name__ == "__main__":
    write_atomically(GALLERY, gallery())
    for each in CATALOGUE:
        write_atomically(FOLDER / f"{each}.md", page(each))
        imsave(FOLDER / f"{each}.png", picture(each), pil_kwargs={"optimize": True})
