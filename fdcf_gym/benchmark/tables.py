"""Tables for the terminal, Markdown, HTML and LaTeX."""

import html
import re
import unicodedata
from collections.abc import Sequence

# Brackets and stars are braced, or the line break before them would take them for its own options.
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))


def printable(name: object) -> str:
    """A name as text, with its control characters escaped."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> str:
    """A plain-text table. The first `names` columns are aligned left, and the figures right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    aligned = [f"{'<' if column < names else '>'}{width}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, aligned)).rstrip() for line in lines)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> str:
    rule = ["---" if column < names else "--:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int, caption: str) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ["left"] * names + ["right"] * (len(cells) - names)
        elements = (
            f'<{tag} style="text-align: {side}">{html.escape(printable(cell))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(elements)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><caption>{html.escape(caption)}</caption>{line('th', header)}{body}</table>"


def _latex_character(char: str) -> str:
    if char.isascii():
        return _LATEX.get(char, char)
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(char, ""))
    if greek and "α" <= char <= "ω":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[}}U+{ord(char):04X}{{]}}"  # pdfLaTeX stops at a character that it lacks


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int) -> str:
    lines = [
        " & ".join("".join(map(_latex_character, printable(cell))) for cell in row) + r" \\"
        for row in (header, *rows)
    ]
    columns = "l" * names + "r" * (len(header) - names)
    ruled = [r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"]
    return "\n".join([f"\\begin{{tabular}}{{{columns}}}", *ruled, r"\end{tabular}", ""])


def with_interval(mean: float, interval: Sequence[float] | None, spec: str = "+.2f") -> str:
    return f"{mean:{spec}}" + (f" [{interval[0]:{spec}}, {interval[1]:{spec}}]" if interval else "")


def milliseconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
