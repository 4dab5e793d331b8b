"""The numbers in the self-tuning kernels. Run it to count them, and to list those without a name.

A tuned number is named in its family's constants.pyx. A number that a formula or a layout fixes
may stand in the code: 0, 1, 2, a half, an index, a size in bytes, or any on a line marked
"# exact" with the reason.
"""

import re
import sys
from pathlib import Path

KERNELS = Path(__file__).parents[1] / "flhstream/_kernels"
FAMILIES = (
    "statistics",
    "seasons",
    "networks",
    "pools",
    "guarantee",
    "model",
    "forecast",
    "sharing",
)

_PROSE = re.compile(r'""".*?"""|"[^"\n]*"', re.S)
_INDEX_OR_SIZE = re.compile(r"\[:*\d+:?\]|\b[48] \* |// 8\b|, [48]\)|, [48],?$")
_NUMBER = re.compile(r"(?<![\w.])\d[\d_]*(?:\.\d+)?(?:e-?\d+)?(?![\w.])")
_NAMED = re.compile(r"^(?:cdef (?:const )?\w+(?:\[\w+\])* |    )([A-Z][A-Z_]+) = (.*)", re.M)


def _files(kernels: Path) -> list[Path]:
    return [path for family in FAMILIES for path in sorted(kernels.glob(f"{family}/*.pyx"))]


def named(kernels: Path = KERNELS) -> list[tuple[Path, str]]:
    """Each constant or table of numbers, apart from the enums that lay out a family's data."""
    return [
        (path, match[1])
        for path in _files(kernels)
        for match in _NAMED.finditer(path.read_text())
        if (path.stem == "constants" or match[0].startswith("cdef")) and "# exact" not in match[2]
    ]


def unnamed(kernels: Path = KERNELS) -> list[tuple[Path, int, str]]:
    """Each literal that may be a tuned number, with its file and line."""
    found = []
    for path in _files(kernels):
        code = _PROSE.sub(lambda prose: "\n" * prose[0].count("\n"), path.read_text())
        for number, line in enumerate(code.splitlines() if path.stem != "constants" else (), 1):
            if "# exact" not in line and not _NAMED.match(line):
                literals = _NUMBER.findall(_INDEX_OR_SIZE.sub("", line.split("#")[0]))
                found += [(path, number, x) for x in literals if float(x) not in (0, 0.5, 1, 2)]
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else KERNELS
    for path, number, literal in unnamed(folder):
        print(f"{path.relative_to(folder)}:{number}: {literal}")
    for family in FAMILIES:
        counts = [sum(row[0].parent.name == family for row in f(folder)) for f in (named, unnamed)]
        print("{}: {} named, {} unnamed".format(family, *counts))
    print(f"in all: {len(named(folder))} named, {len(unnamed(folder))} unnamed")
