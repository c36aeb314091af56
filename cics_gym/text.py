"""Writing numbers in full, and users' text so that it is inert in a terminal, a spreadsheet, Markdown or LaTeX."""


def printable(text: str) -> str:
    """Spell out control characters, which could drive a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def for_csv(text: str) -> str:
    """Guard against formula injection: a leading apostrophe stops a spreadsheet from running the cell."""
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
    """Escape `text` for pdfLaTeX, and spell the characters that it cannot set by their code points."""
    shown = "".join(c if c.isascii() or c in _LATEX_LETTERS else f"U+{ord(c):04X}" for c in printable(text))
    return "".join(_LATEX.get(c, c) for c in shown).replace("--", "-{}-")


def number_text(number: float) -> str:
    """Return the shortest text that tells `number` from every other float."""
    return repr(number).removesuffix(".0")
