"""Imports go one way, and no layer reads another's private attributes."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["_input", "_kernels", "_records", "_models", "_streams", "integrations"]
SOURCES = {
    layer: sorted(folder.rglob("*.py"))
    for layer in [*LAYERS, "_saving"]
    for folder in [ROOT / layer if layer == "integrations" else ROOT / "flhstream" / layer]
}
# Those of named tuples and of the hosts' own classes.
FOREIGN = {"_asdict", "_fields", "_replace", "_origin_stream", "_j_data_stream"}


def test_the_top_of_the_package_has_only_the_public_modules():
    found = {path.stem for path in (ROOT / "flhstream").glob("*.py")}
    assert found == {"__init__", "experts", "losses", "paper", "plot", "tv"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    paths = [*SOURCES[layer], *(ROOT / "flhstream" / layer).rglob("*.pyx")]
    used = {n for p in paths for n in re.findall(r"^ *from flhstream\.(\w+)", p.read_text(), re.M)}
    assert paths and not used & set(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("layer", [name for name in SOURCES if name != "_models"])
def test_only_the_models_read_their_private_attributes(layer):
    found = {
        f"{path.name}: {ast.unparse(node)}"
        for path in SOURCES[layer]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and node.attr not in FOREIGN
        and ast.unparse(node.value) not in ("self", "cls")
    }
    assert not found
