"""Which kernel parts each part takes names from. Run it to rewrite their "# Uses" lines."""

import re
import textwrap
from pathlib import Path

KERNELS = Path(__file__).parents[1] / "flhstream/_kernels"

_DEFINITION = re.compile(
    r"^cp?def (?:struct|class|enum) (\w+)"  # a type
    r"|^cp?def [^(=\n]*?(\w+) ?[(=]"  # a function or a constant
    r"|^    ([A-Z][A-Z_]+)\b(?: =|  #|$)",  # a member of an enum
    re.M,
)
_EXTERN = re.compile(r"^cdef extern .*\n(?:    .*\n)+", re.M)
_PROSE = re.compile(r'""".*?"""|"[^"\n]*"|#[^\n]*', re.S)
_FIELD = re.compile(r"^    (?:double|bint|Py_ssize_t) \w+", re.M)
_USES = re.compile(r"^# Uses [^.]*\.\n", re.M)


def parts() -> list[str]:
    """In the order that they are included."""
    return re.findall(r'^include "(.*)\.pyx"', (KERNELS / "all_kernels.pyx").read_text(), re.M)


def _source(part: str) -> str:
    return (KERNELS / f"{part}.pyx").read_text()


def _defined(part: str) -> set[str]:
    code = _PROSE.sub("", _source(part))
    names = {"".join(groups) for groups in _DEFINITION.findall(re.sub(r" +\n", "\n", code))}
    for block in _EXTERN.findall(code):
        names.update(re.findall(r"(\w+)(?:\(|$)", block, re.M))
    return names


def used(part: str) -> list[str]:
    code = _PROSE.sub("", _source(part))
    words = set(re.findall(r"(?<![.\w])\w+", _FIELD.sub("", code))) - _defined(part)
    return [other for other in parts() if words & _defined(other)]


def with_uses_line(part: str) -> str:
    """The part's source, with a true "# Uses" line at the end of its opening comment."""
    source = _USES.sub("", _source(part))
    line = f"Uses {', '.join(used(part)) or 'no other part'}."
    comment = textwrap.fill(line, 100, initial_indent="# ", subsequent_indent="# ")
    end = re.match(r"(#.*\n)+", source).end()
    return f"{source[:end]}{comment}\n{source[end:]}"


if __name__ == "__main__":
    for name in parts():
        (KERNELS / f"{name}.pyx").write_text(with_uses_line(name))
