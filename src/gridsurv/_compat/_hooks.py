"""Subclasses that follow the first manual's recipe for a model, whose hooks had private names."""

_COMPUTED = (
    "age_at cumulative_hazard draws hazard_band hazard_between incidence log_hazard log_likelihood "
    "mode remaining_life renewed typical_life"
)
# For each base class, a hook that every subclass had to define, and the new names of all its hooks.
_HOOKS = {
    "Lifetimes": (
        "_cumulative_hazard",
        {f"_{name}": f"compute_{name}" for name in _COMPUTED.split()}
        | {"_take": "take", "_with_parameters": "with_parameters", "_broadcast": "broadcast"},
    ),
    "LifetimeEstimator": (
        "_lifetimes",
        {"_lifetimes": "build_lifetimes", "_read_training": "read_training_data"},
    ),
}


def has_old_hooks(cls: type) -> bool:
    """Whether `cls` was written with the old names."""
    return any(_defines(cls, required) for required, _ in _HOOKS.values())


def _defines(cls: type, name: str) -> bool:
    """Whether the user's own part of a class has this attribute."""
    return any(name in vars(c) for c in cls.__mro__ if not c.__module__.startswith("gridsurv."))


def adopt_old_hooks(cls: type) -> None:
    """Make the old and the new names of a subclass's hooks one and the same."""
    for base in cls.__mro__[1:]:
        required, renamed = _HOOKS.get(base.__name__, ("", {}))
        if base.__module__.startswith("gridsurv.base") and _defines(cls, required):
            for old, new in renamed.items():
                # The base gets the old name too, for the subclass's calls through super().
                setattr(base, old, getattr(base, new))
                if _defines(cls, old):
                    setattr(cls, new, getattr(cls, old))
            if _defines(cls, "_with_parameters"):
                cls.uncertainty = property(lambda self: self._uncertainty)  # type: ignore[attr-defined]
            base._uncertainty = None  # type: ignore[attr-defined]
