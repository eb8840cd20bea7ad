"""Tables for the terminal and for Markdown."""

from collections.abc import Sequence


def printable(name: object) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> str:
    """The first `names` columns are aligned left, and the figures right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    aligned = [f"{'<' if column < names else '>'}{width}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, aligned)).rstrip() for line in lines)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> str:
    rule = ["---" if column < names else "--:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))


def with_interval(mean: float, interval: Sequence[float] | None, spec: str = "+.2f") -> str:
    return f"{mean:{spec}}" + (f" [{interval[0]:{spec}}, {interval[1]:{spec}}]" if interval else "")


def milliseconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
