"""The shape of the package: what it imports, and which layer may use which."""

import ast
import subprocess
import sys
from importlib import resources
from importlib.util import resolve_name
from pathlib import Path

import pytest

import slr_plugin

SOURCE = Path(slr_plugin.__file__).parent
BASICS = {"_arrays", "_checks"}
LAYERS = [
    "_lattice",
    "_decay",
    "_scaling",
    "_measures",
    "_evaluation",
    "_survey",
    "_rules",
    "_transforms",
    "_driver",
]
MAY_USE = {name: BASICS | set(LAYERS[: k + 1]) for k, name in enumerate(LAYERS)}
MAY_USE["theory"] = BASICS | {"theory", "_lattice", "_decay"}


def layers_imported(path):
    package = ".".join(path.relative_to(SOURCE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            top, *rest = resolve_name("." * node.level + (node.module or ""), package).split(".")
            if top == "slr_plugin":
                yield from rest[:1] or (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", MAY_USE)
def test_a_layer_imports_only_those_before_it(layer):
    paths = [*SOURCE.glob(f"{layer}.py"), *SOURCE.glob(f"{layer}/**/*.py")]
    used = {name for path in paths for name in layers_imported(path)}
    assert used and used <= MAY_USE[layer]


def test_optional_packages_load_on_demand_and_only_register_patches_qmcpy():
    script = """
import sys
sys.modules["chaospy"] = None  # makes any import of it fail
from scipy import stats
import slr_plugin as slr
classes = {"ScaledLattice", "ScaledBox", "CubScaledLattice"}
assert classes | {"register"} <= set(dir(slr)) and not hasattr(slr, "Lattice")
for name in set(slr.__all__) - classes - {"register"}:
    getattr(slr, name)
assert slr.expect([stats.norm(1), stats.gamma(2)]).round(6).tolist() == [1, 2]
nodes, weights = slr.generate_quadrature(1024, stats.norm(2))
assert round(nodes[0] @ weights, 6) == 2
assert not {"qmcpy", "matplotlib"} & set(sys.modules)

import qmcpy
before = set(vars(qmcpy))
slr.ScaledLattice
assert set(vars(qmcpy)) == before
slr.register(), slr.register()
assert set(vars(qmcpy)) - before == classes
assert all(getattr(qmcpy, name) is getattr(slr, name) for name in classes)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_it_is_marked_as_typed():
    assert resources.files("slr_plugin").joinpath("py.typed").is_file()
