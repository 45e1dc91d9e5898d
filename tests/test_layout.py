"""The rules of the source's layout, which CONTRIBUTING.md describes."""

import ast
import re
import tomllib
from collections import Counter

import pytest

from support.needs import ROOT

# Lowest first. A layer imports only itself and those before it.
LAYERS = {
    "edge/sunahead": "base solar mqtt protocols sources storage weather clearsky features models forecast learning "
    "updates outputs web config agent commands",
    "trainer/sunahead_trainer": "runtime importer history optimizers fitting evaluation training report simulation "
    "fleet commands",
}
PURE = ("solar", "clearsky", "features", "models", "forecast")


def imports_of(folder):
    """Each module that the folder's files import, inside functions too, as its first two names."""
    names = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {tuple(name.split(".")[:2]) for name in names}


def layers_imported(folder, package):
    return {name[1] for name in imports_of(folder) if name[0] == package} - {"__version__"}


@pytest.mark.parametrize("package", LAYERS)
def test_every_module_is_in_a_layer_that_the_guide_names_in_order(package):
    layers = LAYERS[package].split()
    found = {path.relative_to(ROOT / package).parts[0] for path in (ROOT / package).rglob("*.py")}
    assert found == {"__init__.py", "__main__.py", *layers}
    section = (ROOT / "CONTRIBUTING.md").read_text().partition(f"`{package}/`")[2]
    assert re.findall(r"^\| `(\w+)/`", section, re.MULTILINE)[: len(layers)] == layers


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    layers = LAYERS[package].split()
    for position, layer in enumerate(layers):
        imported = layers_imported(ROOT / package / layer, (ROOT / package).name)
        assert imported <= set(layers[: position + 1]), layer


@pytest.mark.parametrize("layer", PURE)
def test_physics_features_and_models_know_no_config_device_broker_or_store(layer):
    assert layers_imported(ROOT / "edge/sunahead" / layer, "sunahead") <= {"base", *PURE}


def test_the_agent_does_not_import_the_trainer_or_touch_the_table_of_modules():
    assert "sunahead_trainer" not in {name[0] for name in imports_of(ROOT / "edge")}
    assert [path for path in (ROOT / "edge").rglob("*.py") if "sys.modules" in path.read_text()] == []


def test_every_test_file_is_in_the_paths_that_are_run():
    paths = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pytest"]["ini_options"]["testpaths"]
    files = [path.relative_to(ROOT) for path in (ROOT / "tests").rglob("test_*.py")]
    assert [file for file in files if not any(file.is_relative_to(path) for path in paths)] == []


def test_no_two_classes_share_a_name():
    sources = [path.read_text() for package in LAYERS for path in (ROOT / package).rglob("*.py")]
    counts = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []
