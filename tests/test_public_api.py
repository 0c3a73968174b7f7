"""The public names and signatures are a promise. After adding to them, renew the list with:

python -m tests.test_public_api
"""

import inspect
import re

import click

import gridsurv as gs
from gridsurv.cli import main
from tests.support import ROOT

PINNED = ROOT / "tests" / "public_api.txt"
MODULES = [gs, gs.base, gs.datasets, gs.evaluation, gs.io, gs.planning, gs.plotting]


def signature(function):
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def members(cls):
    """What gridsurv's own classes define, and not what they inherit from scikit-learn."""
    own = {n for base in cls.__mro__ if base.__module__.startswith("gridsurv") for n in vars(base)}
    for name in sorted(own):
        if name == "__init__" or not re.match("_|set_.*_request", name):
            member = getattr(cls, name)
            if inspect.isroutine(member):
                yield name + signature(member)
            elif not isinstance(member, str | int | None):
                yield name


def public_api():
    for module in MODULES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + signature(thing) if inspect.isfunction(thing) else path
            if inspect.isclass(thing):
                yield from (f"{path}.{member}" for member in members(thing))
    for name, command in main.commands.items():
        for parameter in command.params:
            flags = (
                parameter.opts if isinstance(parameter, click.Option) else [parameter.name.upper()]
            )
            yield from (f"gridsurv {name} {flag}" for flag in flags)


def test_the_public_api_is_as_pinned():
    assert sorted(public_api()) == PINNED.read_text("utf-8").splitlines()


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(
            r"^   (?:\w+\.)?(\w+)$", (ROOT / "docs" / "reference" / "api.rst").read_text(), re.M
        )
    )
    names = {n for m in MODULES for n in m.__all__ if not inspect.ismodule(getattr(m, n))}
    assert names == listed


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(public_api())), "utf-8")
