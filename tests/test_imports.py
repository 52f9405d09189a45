"""Imports run one way."""

import ast

from tests.support import ROOT

LAYERS = [
    ["datamodules"],
    ["zoo.numerics", "zoo.layers"],
    ["zoo.alarms"],
    ["zoo"],  # the base classes
    ["zoo.models", "zoo.registry"],
    ["zoo.evaluation"],
    ["zoo.report", "zoo.live"],
    ["zoo.cli"],
]


def layer(module):
    homes = [
        (len(name), level)
        for level, names in enumerate(LAYERS)
        for name in names
        if f"{module}.".startswith(f"{name}.")
    ]
    return max(homes, default=(0, -1))[1]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_module_imports_from_a_layer_above_its_own():
    paths = [path for package in ("zoo", "datamodules") for path in (ROOT / package).rglob("*.py")]
    own = {path: layer(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in paths}
    del own[ROOT / "zoo/__init__.py"]  # the public names of all layers
    assert [(path.name, name) for path, level in own.items() for name in imports(path) if layer(name) > level] == []
