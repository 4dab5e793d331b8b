"""A prediction as a table of what each feature adds to it."""

import math

from flhstream._records.model import Term


def table(terms: list[Term], decimals: int) -> str:
    def text(value: float) -> str:
        return f"{value:,.{decimals}f}"

    lines = [("Name", "Value", "Weight", "Contribution")]
    for name, value, given, weight in sorted(
        terms, key=lambda term: -abs(term.value * term.weight)
    ):
        shown = text(value)
        if value != given:
            why = "missing" if math.isnan(given) else f"{text(given)} set aside"
            shown = f"{why}, taken as {shown}"
        lines.append((name, shown, text(weight), text(value * weight)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("   ".join(map(str.rjust, line, widths)) for line in lines)
