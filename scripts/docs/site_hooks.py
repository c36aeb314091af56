"""What MkDocs needs in order to build the site from Markdown that is written for the repository. mkdocs.yml names it.

The README becomes the home page, docstrings become the API reference, files outside docs/ that a page links to are
carried along, and formulas become MathML, so that no script has to be fetched.
"""

import html
import os
import re
import sys
from pathlib import Path

import yaml
from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parent))
from api_page import MEMBERS, MODULES, NOT_BUILT_BY_USERS, SECTIONS, by_section

ROOT = Path(__file__).resolve().parents[2]
README, DOCS = ROOT / "README.md", ROOT / "docs"
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
INTERVAL_CELL = re.compile(r"(<td[^>]*>[-\d.]+ \[[-\d.]+,) ")


def place_on_site(path):
    """Return a file's path on the site. One from outside docs/ is served as text, so that a browser shows it."""
    if path == README:
        return "index.md"
    if DOCS in path.parents:
        return path.relative_to(DOCS).as_posix()
    return f"files/{path.relative_to(ROOT).as_posix()}.txt"


def reference_place(title):
    return f"api/{title.lower().replace(' ', '-')}.md"


def reference_page(title, names):
    blocks = [f"# {title}\n\nThe [glossary](../glossary.md) explains the terms and abbreviations.\n"]
    for name in names:
        options = {}
        if name[0].isupper():
            members = MEMBERS.get(name, "").split()
            options = {"members": members, "inherited_members": members}
            options["merge_init_into_class"] = name not in NOT_BUILT_BY_USERS
        settings = yaml.safe_dump({"options": options}, default_flow_style=True, width=10_000)
        blocks.append(f"::: cics_gym.{MODULES[name]}.{name}\n    {settings}")
    return "\n".join(blocks)


def on_config(config):
    (reference,) = (entry["Reference"] for entry in config.nav if "Reference" in entry)
    reference[0]["API"][1:] = map(reference_place, SECTIONS)


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    for title, names in by_section().items():
        files.append(File.generated(config, reference_place(title), content=reference_page(title, names)))
    pages = [README, *DOCS.rglob("*.md")]
    linked = {(page.parent / link).resolve() for page in pages for link in LOCAL_LINK.findall(page.read_text("utf-8"))}
    for path in sorted(linked):
        if path != README and DOCS not in path.parents:
            files.append(File.generated(config, place_on_site(path), abs_src_path=str(path)))


def on_page_markdown(markdown, page, **_):
    place = page.file.src_uri
    folder = ROOT if place == "index.md" else (DOCS / place).parent

    def moved(link):
        return Path(os.path.relpath(place_on_site((folder / link[0]).resolve()), Path(place).parent)).as_posix()

    markdown = LOCAL_LINK.sub(moved, markdown)
    if place == "api.md":
        for name, module in MODULES.items():
            markdown = markdown.replace(f"\n| `{name}`", f"\n| [`{name}`][cics_gym.{module}.{name}]")
    return markdown


def on_page_content(content, **_):
    def rendered(formula):
        tag, latex = formula.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        # The search would show it as bare text, in which a half reads as 12.
        return f'<{tag} class="arithmatex" data-search-exclude>{mathml}</{tag}>'

    # A narrow cell may break between a figure and its interval, but not inside the interval.
    return INTERVAL_CELL.sub(r"\1&nbsp;", FORMULA.sub(rendered, content))
