"""Users' text, made inert for each place where it is shown."""


def printable(text: str) -> str:
    """Spell out control characters, which could drive a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def for_csv(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    shown = printable(text)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@", "'")) else shown


def from_csv(cell: str) -> str:
    return cell.removeprefix("'")


def for_markdown(text: str) -> str:
    return "".join(f"\\{c}" if c in "\\`*_[]<>|&$~#" else c for c in printable(text))


_LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # After a row's end, a bare [ or * would be read as an argument of \\.
    **{c: f"{{{c}}}" for c in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
}
_LATEX_LETTERS = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝ")


def for_latex(text: str) -> str:
    """Characters that pdfLaTeX cannot set are spelt by their code points."""
    shown = "".join(c if c.isascii() or c in _LATEX_LETTERS else f"U+{ord(c):04X}" for c in printable(text))
    return "".join(_LATEX.get(c, c) for c in shown).replace("--", "-{}-")
