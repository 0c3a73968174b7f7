"""Validate the docstrings of the public API with numpydoc: ``python -m tests.check_docstrings``.

This is a script and not a test, because numpydoc needs Sphinx and so comes with the ``docs`` extra.
Methods that are inherited from scikit-learn are exempt. An override without a docstring shows that
of its base class, in ``help`` and in the manual, so that one is validated in its place.
"""

import dataclasses
import inspect
import pkgutil
import re
import sys

from numpydoc.docscrape import NumpyDocString, get_doc_object
from numpydoc.validate import validate

from tests.test_public_api import MODULES

CHECKS = {
    "GL06",  # an unknown section
    "GL07",  # sections out of order
    "GL08",  # no docstring
    "SS01",  # no summary
    "PR01",  # an undocumented parameter
    "PR02",  # a documented parameter that does not exist
    "PR04",  # a parameter without a type
    "PR07",  # a parameter without a description
    "PR10",  # no space before the colon, which numpydoc misreads
    "RT01",  # no Returns
    "RT03",  # a return value without a description
    "YD01",  # no Yields
}
# These hold data or settings and implement no published method, so they need no References.
# Neither do exceptions and warnings.
CONTAINERS = {
    "Account",
    "Assets",
    "ConditionLog",
    "Covariates",
    "ModelPath",
    "Parameter",
    "ReplacementPlan",
    "Scenario",
    "TrainingData",
}


def public_objects():
    """Yield each public function, class, method and property once, with its module and path."""
    seen = set()
    for module in MODULES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(thing):
                continue
            for suffix, found in [("", thing), *members(thing)]:
                if found not in seen:
                    seen.add(found)
                    yield module, path + suffix, found


def members(cls):
    """The methods and properties that gridsurv defines, each as its nearest documented version."""
    if not inspect.isclass(cls):
        return
    own = {n for base in cls.__mro__ if base.__module__.startswith("gridsurv") for n in vars(base)}
    for name in sorted(n for n in own if not re.match("_|set_.*_request", n)):
        versions = [getattr(base, name) for base in cls.__mro__ if name in vars(base)]
        if inspect.isroutine(versions[0]) or isinstance(versions[0], property):
            yield f".{name}", next((v for v in versions if v.__doc__), versions[0])


def problems(thing, module):
    """Yield a code and a message for each fault in the docstring of `thing`."""
    if isinstance(thing, property):
        if not thing.__doc__:
            yield "GL08", "The property does not have a docstring"
        return
    doc, checks = NumpyDocString(inspect.getdoc(thing) or ""), set(CHECKS)
    if inspect.isclass(thing):
        checks.add("SA01")  # no See Also
        exempt = issubclass(thing, Exception) or thing.__name__ in CONTAINERS
        if not exempt and not doc["References"]:
            yield "references", "References section not found"
        if issubclass(thing, Exception | tuple) or fields_are_attributes(thing, doc):
            checks.remove("PR01")
    yield from (error for error in validate(get_doc_object(thing))["errors"] if error[0] in checks)
    for entry in doc["Parameters"] + doc["Returns"] + doc["Yields"]:
        if re.search("array-like|ndarray", entry.type) and "shape" not in entry.type:
            yield "shape", f"The array {entry.name or 'that is returned'} has no shape"
    for names, _ in doc["See Also"]:
        for name, _ in names:
            try:
                pkgutil.resolve_name(name if "." in name else f"{module.__name__}.{name}")
            except (AttributeError, ImportError):
                yield "link", f"See Also names {name}, which {module.__name__} cannot link to"


def fields_are_attributes(cls, doc):
    """Whether `cls` is a dataclass that describes all its public fields under Attributes."""
    described = {name for entry in doc["Attributes"] for name in entry.name.split(", ")}
    return dataclasses.is_dataclass(cls) and all(
        field.name in described or field.name.startswith("_") for field in dataclasses.fields(cls)
    )


def check_that_faults_are_found():
    """Guard against a check that passes everything, as it would if numpydoc renamed its codes."""

    def faulty(ages, level, missing):
        """Do nothing.

        Parameters
        ----------
        ages : array-like
        level
            It has no type.
        unknown : int
            It does not exist.

        See Also
        --------
        no_such_name
        """
        return ages

    class Bare:
        """It has a summary alone."""

        def undocumented(self):
            pass

    planted = [faulty, Bare, Bare.undocumented]
    found = {code for thing in planted for code, _ in problems(thing, MODULES[0])}
    expected = {"GL08", "PR01", "PR02", "PR04", "PR07", "RT01", "SA01"}
    if missed := (expected | {"link", "references", "shape"}) - found:
        sys.exit(f"The check no longer finds these faults: {sorted(missed)}")


def main():
    check_that_faults_are_found()
    objects = list(public_objects())
    faults = [
        f"{path}: {code}: {message}"
        for module, path, thing in objects
        for code, message in problems(thing, module)
    ]
    if faults:
        sys.exit("\n".join(faults))
    sys.stdout.write(f"All {len(objects)} public docstrings are valid.\n")


if __name__ == "__main__":
    main()
