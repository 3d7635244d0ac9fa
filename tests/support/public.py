"""Every public name, as a line. Run this to print them."""

import dataclasses
import dis
import inspect
from functools import cached_property
from importlib import import_module

import typer.main

from beamwright.cli.app import app


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            where = f" at {place}" * (each.kind != each.KEYWORD_ONLY)
            yield f"{name}({each.name}{where})"
            if each.default is not each.empty:
                yield f"{name}({each.name} optional)"


def _members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (line for line in _parameters(name, kind) if "(_" not in line)
    for owner in kind.__mro__:
        if not owner.__module__.startswith("beamwright"):
            continue
        yield from (f"{name}.{key}" for key in inspect.get_annotations(owner) if key[0] != "_")
        for key, member in vars(owner).items():
            if key == "__init__" and inspect.isfunction(member):
                stores = [each.argval for each in dis.get_instructions(member) if each.opname == "STORE_ATTR"]
                yield from (f"{name}.{stored}" for stored in stores if stored[0] != "_")
            elif key[0] != "_" and isinstance(member, property | cached_property):
                yield f"{name}.{key}"
            elif key[0] != "_" and not key.startswith(("test_", "model_")) and inspect.isroutine(getattr(kind, key, 0)):
                yield f"{name}.{key}"
                yield from _parameters(f"{name}.{key}", getattr(kind, key))


def _commands(name, command):
    yield name
    yield from (f"{name} {option}" for each in command.params for option in each.opts if option.startswith("--"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


def public_names():
    found = set(_commands("beamwright", typer.main.get_command(app)))
    for package in ("client", "hardware", "testing"):
        module = import_module(f"beamwright.{package}")
        for key in module.__all__:
            value, name = getattr(module, key), f"{package}.{key}"
            found.add(name)
            if inspect.isclass(value) or inspect.isfunction(value):
                found.update((_members if inspect.isclass(value) else _parameters)(name, value))
    return sorted(found)


if __name__ == "__main__":
    print(*public_names(), sep="\n")
