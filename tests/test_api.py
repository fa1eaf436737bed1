"""Pins the public surface. Released lines of public_api.txt may gain options, and never go."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.cli import options

PINNED = Path(__file__).parent / "data" / "public_api.txt"
RELEASED = sorted(PINNED.parent.glob("formats_v*/public_api.txt"))


def public(owner=lp, prefix="lp"):
    """Yields the dotted name and the value of everything public."""
    if inspect.ismodule(owner):
        names = owner.__all__
    else:
        fields = getattr(owner, "_fields", None) or getattr(owner, "__dataclass_fields__", ())
        fields = [*fields, "scope"] if owner is lp.student.HdrNet else fields  # Flax adds it.
        names = [n for n in vars(owner) if not n.startswith("_") and n not in fields]
    for name in sorted(names):
        value = getattr(owner, name)
        yield f"{prefix}.{name}", value
        if inspect.ismodule(value) or inspect.isclass(value):
            yield from public(value, f"{prefix}.{name}")


def signature(value):
    if not callable(value) or value is lp.InputError:
        return ""

    def plain(parameter):
        default = parameter.default
        is_flax_default = type(default).__module__.startswith("flax.")
        if dataclasses.is_dataclass(default) or inspect.isfunction(default) or is_flax_default:
            default = ...
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = map(plain, inspect.signature(value).parameters.values())
    return str(inspect.Signature(list(parameters))).replace("Ellipsis", "...")


def surface():
    lines = [name + signature(value) for name, value in public()]
    return lines + [f"lowpowar {name}: {flags}" for name, (_, flags, _) in options.COMMANDS.items()]


def test_names_and_signatures_are_the_pinned_ones():
    assert surface() == PINNED.read_text().splitlines()


@pytest.mark.parametrize("release", RELEASED, ids=lambda path: path.parent.name)
def test_every_line_of_a_release_still_holds(release):
    def parts(line):
        name, rest = re.match(r"([^(:]*)(.*)", line).groups()
        return name, re.split(r",? ", rest.strip("(): "))

    today = dict(map(parts, surface()))
    for name, arguments in map(parts, release.read_text().splitlines()):
        assert [each for each in today[name] if each in arguments] == arguments, name
        if name.startswith("lp."):
            assert all("=" in x or x == "*" for x in today[name][len(arguments) :]), name


def test_every_function_that_takes_a_display_looks_up_its_name(tmp_path):
    image = np.zeros((16, 16, 3), np.uint8)
    stored = PINNED.parent / "formats_v1" / "half_finished_set"
    given = dict.fromkeys(("image", "frame", "linear_rgb"), image) | {
        "weights": lp.load_weights(),
        "shape": image.shape,
        "state": lp.video.init(image.shape),
        "images": stored / "images",
        "path": stored / "finished",
        "output": tmp_path / "out",
    }
    special = {"lp.teacher.solve_batch": {"images": image[None], "background_nits": [12.0]}}
    tried = []
    for name, function in public():
        parameters = inspect.signature(function).parameters if signature(function) else {}
        if "display" in parameters:
            required = [key for key, each in parameters.items() if each.default is each.empty]
            arguments = {key: given.get(key, 0.5) for key in required} | special.get(name, {})
            with pytest.raises(lp.InputError, match="did you mean 'lcos_600'"):
                function(**arguments | {"display": "lcos"})
            tried.append(name)
    assert {"lp.teacher.solve", "lp.student.apply", "lp.video.init"} < set(tried)


def test_every_public_name_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for name, value in public():
        if inspect.isroutine(value) and "." in value.__qualname__:
            continue  # A method: its class's entry covers it.
        if not isinstance(value, property):
            assert re.search(rf"`[\w.]*\b{name.split('.')[-1]}\b", manual), name
        assert inspect.getdoc(value) or value is lp.display.PRESETS, name


def test_public_functions_describe_their_arguments_and_result_and_have_an_example():
    for name, value in public():
        if not inspect.isfunction(inspect.unwrap(value)) or "." in value.__qualname__:
            continue  # A method's example is its class's.
        text, signature = inspect.getdoc(value), inspect.signature(value)
        for argument in signature.parameters:
            assert re.search(rf"(?ms)^Args:.*^ +[\w, *]*\b{argument}\b[\w, ]*:", text), name
        assert "Returns:" in text or signature.return_annotation is None, name
        assert ">>> " in text, name


def test_every_module_without_an_underscore_is_public():
    visible = {module.name for module in pkgutil.iter_modules(lp.__path__) if module.name[0] != "_"}
    assert visible <= set(lp.__all__)
    for name in visible:
        inner = pkgutil.iter_modules(
            getattr(importlib.import_module(f"lowpowar_jax.{name}"), "__path__", [])
        )
        assert all(module.name.startswith("_") for module in inner), name


def test_importing_changes_no_setting_and_starts_no_backend():
    script = (
        "import jax; before = dict(jax.config.values); from lowpowar_jax import *\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "jax.config.update('jax_num_cpu_devices', 3); assert len(jax.devices('cpu')) == 3"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
