"""Subclasses that follow the first manual's recipe for a model, whose hooks had private names."""

from operator import attrgetter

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


def adopt_old_hooks(cls: type) -> None:
    """Make the old and the new names of a subclass's hooks one and the same."""
    for base in cls.__mro__[1:]:
        if base.__module__.startswith("gridsurv.base") and base.__name__ in _HOOKS:
            required, renamed = _HOOKS[base.__name__]
            if not callable(getattr(cls, required, None)):
                return
            for old, new in renamed.items():
                source, target = (old, new) if hasattr(cls, old) else (new, old)
                setattr(cls, target, getattr(cls, source))
            if base.__name__ == "Lifetimes":
                cls._uncertainty = getattr(cls, "_uncertainty", None)  # type: ignore[attr-defined]
                cls.uncertainty = property(attrgetter("_uncertainty"))  # type: ignore[attr-defined]
