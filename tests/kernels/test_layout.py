"""The kernels are one translation unit, so only this test keeps their parts apart."""

import pytest

from tools import kernel_uses

PARTS = kernel_uses.parts()


def test_every_part_is_included():
    files = kernel_uses.KERNELS.glob("*/*.pyx")
    assert sorted(PARTS) == sorted(f"{path.parent.name}/{path.stem}" for path in files)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_says_what_it_uses(part):
    """`python tools/kernel_uses.py` rewrites the lines."""
    assert (kernel_uses.KERNELS / f"{part}.pyx").read_text() == kernel_uses.with_uses_line(part)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_uses_only_earlier_ones_and_never_the_other_family(part):
    used = kernel_uses.used(part)
    assert set(used) <= set(PARTS[: PARTS.index(part)])
    assert not (part.startswith(("pools", "model")) and any(p.startswith("paper") for p in used))
