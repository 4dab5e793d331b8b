"""What every model that takes records shows of itself: coefficients by name, and explanations."""

import math
from typing import Any

from flhstream._records import terms
from flhstream._records.model import RecordLearner
from flhstream._records.terms import Term


def for_each_head(records: RecordLearner, of_head: Any) -> Any:
    """`of_head(head, sign)` for the one head, or with over two classes a dict of it by class."""
    with records.lock:
        if len(records.heads) == 1:
            return of_head(records.heads[0], 1.0)
        found = {
            k: of_head(head, -1.0 if is_inverse else 1.0)
            for head, (k, is_inverse) in zip(records.heads, records.labels.heads, strict=True)
        }
        return {label: found[k] for k, label in enumerate(records.labels.classes)}


def coefficients(records: RecordLearner) -> Any:
    return for_each_head(
        records,
        lambda head, sign: {
            name: sign * c for name, c in terms.coefficients(records, head).items()
        },
    )


def intercept(records: RecordLearner) -> Any:
    return for_each_head(records, lambda head, sign: sign * terms.linear_form(head)[0])


def debug_one(records: RecordLearner, x: Any, decimals: int, nonlinear: bool) -> str:
    def table(head: Any, sign: float) -> str:
        lines = terms.terms(records, x, head)
        if nonlinear:
            score = head.model.predict_interval(records.inputs_of(head))[0]
            score = math.log(score / (1 - score)) if records.is_classifier else score
            rest = score - sum(term.value * term.weight for term in lines)
            lines.append(Term("Curves and seasons", 1.0, 1.0, rest))
        return _as_table([t._replace(weight=sign * t.weight) for t in lines], decimals)

    tables = for_each_head(records, table)
    if isinstance(tables, str):
        return tables
    return "\n\n".join(f"{label!r} against the rest\n{text}" for label, text in tables.items())


def _as_table(parts: list[Term], decimals: int) -> str:
    def text(value: float) -> str:
        return f"{value:,.{decimals}f}"

    lines = [("Name", "Value", "Weight", "Contribution")]
    for name, value, given, weight in sorted(
        parts, key=lambda term: -abs(term.value * term.weight)
    ):
        shown = text(value)
        if value != given:
            why = "missing" if math.isnan(given) else f"{text(given)} set aside"
            shown = f"{why}, taken as {shown}"
        lines.append((name, shown, text(weight), text(value * weight)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("   ".join(map(str.rjust, line, widths)) for line in lines)
