"""Write docs/api.md, the list of public names, from their docstrings. The site adds a page for each section.

python scripts/docs/api_page.py
"""

import inspect
import pkgutil
from pathlib import Path

from glossary_links import linked

import cics_gym as cg
from cics_gym.storage import write_atomically

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
# Users get these from public functions, or are handed them, without importing them.
UNEXPORTED = (
    "agents.trained.TrainedAgent",
    "baselines.advice.Advice",
    "baselines.certificates.Guarantee",
    "baselines.outlook.Outlook",
    "benchmark.mining.climb.Mined",
    "benchmark.results.Row",
    "benchmark.score.Score",
    "envs.env.CICSEnv",
    "envs.mask_wrappers.VectorMaskInObservation",
    "envs.vector.CICSVectorEnv",
    "envs.baseline_agent.BaselineAgent",
    "evaluation.outside.adapter.Adapted",
    "evaluation.regret.Regret",
    "model.cases.CaseSplits",
    "reading.tables.reading.TableReading",
    "problems.draws.Draws",
    "theory.local.amortization.Trajectory",
)
# These methods and properties are meant for users. The others serve the package itself.
MEMBERS = {
    "Alternative": (
        "start_key action_names expand describe features state_features declare_size mdp state_names to_dict"
    ),
    "BaselineAgent": "predict",
    "BlockQNetwork": "for_spaces",
    "Cases": "load from_frame split folds instance n to_dict",
    "CICSEnv": "reset step render fork action_masks encode_action decode_action instance state layout np_random",
    "CICSVectorEnv": "reset step action_masks fork call get_attr np_random",
    "Commitment": "rules",
    "CommittedView": "action_masks",
    "Constraint": "candidates stop_cost can_finish magnitude features best_selection check_size to_dict",
    "Distribution": "from_samples from_quantiles from_continuous mixture mean quantile expected_min",
    "Draws": "uniform below shuffled values probs",
    "Estimate": "exact",
    "Generator": "__call__",
    "Instance": "load from_frame from_dict to_dict save n reading",
    "LocalQ": "predict plot_curves",
    "MaskableDQN": "predict train",
    "Matroid": "greedy rank",
    "PandoraBox": "distribution",
    "ProgressLog": "record",
    "SB3VecEnv": "action_masks",
    "Solution": "q_values losses state_value action bound statistical policy",
    "TrainedAgent": "predict action_probabilities save",
}
# Only the package builds these, from arguments that are internal.
NOT_BUILT_BY_USERS = ("Solution", "BaselineAgent")
# A name goes to the section that lists the longest start of its module's name.
SECTIONS = {
    "Instances": ("model", "reading", "storage", "problems.instance_sets"),
    "Alternatives": ("model.families",),
    "Constraints": ("model.constraints",),
    "Solving": ("baselines", "theory.estimate"),
    "Scoring": ("evaluation", "benchmark", "teaching"),
    "Theory": ("theory", "baselines.certificates", "baselines.committing.committing_policy"),
    "Environments and agents": ("envs", "agents"),
    "Extending": ("problems", "model.alternative", "model.features", "model.constraints.base", "baselines.policies"),
    "Errors": ("errors",),
}
INTRODUCTION = """# API

<!-- Written by scripts/docs/api_page.py. -->
The names here are the public interface, together with the environment IDs, the command line and the
[file formats](formats.md). Each is in `cics_gym`, except that those marked † are only handed to you. Submodules are
internal. Wherever an `instance` is taken, a path or a dict does too. Values are costs under the objective `"min"`, and
utilities under `"max"`.

`help(name)` gives a name's arguments, result, errors and examples. On the site that `make docs` builds, each name here
links to the same.
"""


# Each name's module. The site reads them without importing them, so it builds without the `train` extra.
MODULES = cg._HOMES | {name: module for module, _, name in (path.rpartition(".") for path in UNEXPORTED)}


def public_objects():
    return {name: pkgutil.resolve_name(f"cics_gym.{module}:{name}") for name, module in MODULES.items()}


def section_of(name):
    if name.startswith("register_"):
        return "Extending"
    starts = [(start, title) for title in SECTIONS for start in SECTIONS[title]]
    return max((len(start), title) for start, title in starts if f"{MODULES[name]}.".startswith(f"{start}."))[1]


def by_section():
    """List the names of each section, with the exported ones first."""
    listed = sorted(MODULES, key=lambda name: (name not in dir(cg), name.lower()))
    return {title: [name for name in listed if section_of(name) == title] for title in SECTIONS}


def page():
    lines, objects = [INTRODUCTION], public_objects()
    for title, names in by_section().items():
        lines += [f"## {title}", "", "| Name | Summary |", "|---|---|"]
        for name in names:
            summary = inspect.getdoc(objects[name]).splitlines()[0]
            lines.append(f"| `{name}`{' †' * (name not in dir(cg))} | {summary} |")
        lines.append("")
    return linked("\n".join(lines), PAGE)


if __name__ == "__main__":
    write_atomically(PAGE, page())
