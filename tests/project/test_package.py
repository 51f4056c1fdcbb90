"""The shape of the package: what it imports, and which layer may use which."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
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
MAY_USE["_api"] = MAY_USE["_driver"] | {"_api"}
MAY_USE["_qmcpy"] = MAY_USE["_driver"] | {"_qmcpy"}
MAY_USE["_propagate"] = MAY_USE["_api"] | {"_propagate"}
MAY_USE |= dict.fromkeys(BASICS, BASICS)

MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


@cache
def imported_by(module):
    """Our own modules, also those that are imported late or for annotations only."""
    path, found = MODULES[module], set()
    package = ".".join(path.relative_to(SOURCE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{origin}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else origin for name in names}
    return found & MODULES.keys()


def layer_of(module):
    """Empty for the package itself."""
    return module.partition(".")[2].partition(".")[0]


def test_every_module_belongs_to_a_layer():
    assert set(map(layer_of, MODULES)) == {"", *MAY_USE}


@pytest.mark.parametrize("layer", MAY_USE)
def test_a_layer_imports_only_those_before_it(layer):
    pairs = (
        (own, other) for own in MODULES if layer_of(own) == layer for other in imported_by(own)
    )
    assert [(own, other) for own, other in pairs if layer_of(other) not in MAY_USE[layer]] == []


def test_imports_form_no_circle():
    order = list(TopologicalSorter({each: imported_by(each) for each in MODULES}).static_order())
    assert imported_by("slr_plugin._driver.solve") and sorted(order) == sorted(MODULES)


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
