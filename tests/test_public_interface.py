"""Lines are added to public_interface.txt, and never changed or removed: users' programs rely on them."""

import ast
from collections import defaultdict
from pathlib import Path
from pkgutil import resolve_name

import gateway
import gateway.ecg
from gateway.cli.main import COMMANDS
from gateway.config.links import DESTINATION_TYPES, SOURCE_TYPES
from gateway.pipeline.worker import PRELOAD
from gateway.registry import INPUTS, OUTPUTS
from tests.support.public_interface import TYPE_MODULES, own_classes, public_interface

PINNED = set(Path(__file__).with_name("public_interface.txt").read_text().splitlines())


def test_nothing_public_is_lost_and_everything_new_is_pinned():
    present = set(public_interface())
    assert sorted(PINNED - present) == []
    assert sorted(present - PINNED) == [], "add these lines to public_interface.txt"


def test_the_public_types_have_one_import_and_the_manual_names_them():
    types = {name: kind for module in TYPE_MODULES for name, kind in own_classes(module).items()}
    assert {name: getattr(gateway.ecg, name) for name in gateway.ecg.__all__} == types
    manual = (Path(__file__).parents[1] / "docs/python-api.md").read_text()
    assert [name for name in types if f"`{name}`" not in manual] == []


def test_every_import_that_is_written_as_a_string_resolves():
    writers = [writer for output in OUTPUTS.values() for writer in output.writers.values()]
    places = [*COMMANDS.values(), *SOURCE_TYPES.values(), *DESTINATION_TYPES.values(), *writers]
    assert all(callable(resolve_name(place)) for place in [*places, *(entry.reader for entry in INPUTS)])
    assert [resolve_name(module).__name__ for module in PRELOAD] == list(PRELOAD)


def test_a_class_name_has_one_meaning():
    modules = defaultdict(list)
    for path in Path(gateway.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules[node.name].append(path.stem)
    # The API's own Ecg keeps its name, which clients see in the OpenAPI document.
    assert {name: sorted(own) for name, own in modules.items() if len(own) > 1} == {
        "Ecg": ["record", "schemas"]
    }
