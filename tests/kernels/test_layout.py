"""The kernels are one translation unit, so only this test keeps their parts apart."""

import pytest

from tools import kernel_constants, kernel_uses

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


def test_every_tuned_number_has_a_name():
    assert kernel_constants.unnamed() == []


def test_a_tuned_number_in_the_code_is_found(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/step.pyx").write_text("x = 0.5 * y\nx *= 0.37\n")
    assert kernel_constants.unnamed(tmp_path) == [(tmp_path / "model/step.pyx", 2, "0.37")]
