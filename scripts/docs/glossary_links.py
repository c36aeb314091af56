"""Link each page's first use of a term to the glossary, unless the page explains it there.

python scripts/docs/glossary_links.py

A term counts as explained if it stands in a link, in bold, or alone in parentheses after its long form.
"""

import os
import re
from pathlib import Path

from cics_gym.storage import write_atomically

ROOT = Path(__file__).parents[2]
GLOSSARY = ROOT / "docs" / "glossary.md"
PAGES = [path for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))) if path != GLOSSARY]
ABBREVIATIONS = ("CICS", "MDP", "PB", "PBPI", "PBOI", "APB", "WS", "OPT", "SB3", "PPO", "DQN")
# The keys are the glossary's anchors. An abbreviation inside an ID, as in CICS-PBPI-v0, is part of a name.
TERMS = {name.lower(): rf"(?<![-\w]){name}s?\b(?!-\w*-?v\d|-[A-Z]\w*-)" for name in ABBREVIATIONS} | {
    "surrogate-bound": r"\b([Ss]urrogate bound|(?<=[Tt]he )bound|(?<=[Tt]he \[)bound)\b",
    "surrogate": r"\b[Ss]urrogates?\b(?!\s+bound)",
    "index": r"(?<!pandas )(?<!An )\b([Ii]ndex|[Ii]ndices)\b",
    "matroid": r"\b[Mm]atroids?\b",
    "commitment-gap": r"\b[Cc]ommitment gaps?\b",
    "commitment": r"\b([Cc]ommitments?|[Cc]ommitting polic(y|ies))\b(?! gap)",
    "local-factor": r"\b(local|pointwise) factors?\b",
    "frugal-algorithm": r"\b[Ff]rugal\b",
    "gap": r"(?<!optimality )(?<!ommitment )\b[Gg]aps?\b",
    "track": r"\btracks?\b",
    "q-value": r"\bQ-values?\b",
    "imitation": r"\b[Ii]mitation\b",
}
NOT_PROSE = re.compile(
    r"^```.*?^```|`[^`]*`|^#+ [^\n]*|<!--.*?-->|!\[[^\]]*\]|(?<=\])\([^)]*\)", re.DOTALL | re.MULTILINE
)
EXPLAINED = re.compile(r"\[[^\]]*\]|\*\*[^*]*\*\*|\([A-Z\d]+\)")
GENERATED_TABLE = re.compile(r"<!-- table: [\w ]+ -->\n(\|.*\n)*")


def _lies_in(pattern, text, position):
    return any(each.start() <= position < each.end() for each in pattern.finditer(text))


def linked(text, page):
    target = Path(os.path.relpath(GLOSSARY, page.parent)).as_posix()
    for anchor, term in TERMS.items():
        prose = NOT_PROSE.sub(lambda found: "\0" * len(found[0]), text)
        first = re.search(term, prose)
        if first is None or _lies_in(EXPLAINED, prose, first.start()):
            continue
        if _lies_in(GENERATED_TABLE, text, first.start()):
            raise ValueError(f"{page.name}: {first[0]} is first used in a generated table; explain it above that")
        text = f"{text[: first.start()]}[{first[0]}]({target}#{anchor}){text[first.end() :]}"
    return text


if __name__ == "__main__":
    for each in PAGES:
        write_atomically(each, linked(each.read_text("utf-8"), each))
