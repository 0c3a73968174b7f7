"""Stress laws: each maps a reading to ``z``, and the acceleration is ``exp(acceleration * z)``."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy import constants
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools, Floats
from gridsurv._validation import check_choice, check_number, labels_of, refuse_rows
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_SENTINEL_HINT = "A value such as -999 usually marks a missing reading: replace it with NaN."
_OVERSHOOT = 1.1


class StressLaw(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """What the laws share. As a transformer, a law applies to every column it is given."""

    # Where the law's `z` is physical, a typical acceleration: joint bins resolve stresses in
    # proportion to it. None stands for one per standard deviation.
    _typical_acceleration: float | None = None

    @abstractmethod
    def _check_settings(self) -> None: ...

    @abstractmethod
    def _stress(self, readings: Floats) -> Floats: ...

    @abstractmethod
    def _reading(self, stress: Floats) -> Floats: ...

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        """Readings that the law refuses, what is wrong with them, and the remedy."""
        return np.zeros(readings.shape, bool), "", ""

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        """Groups of readings whose range suggests a mistake, and which mistake."""
        codes = [999, 999.9, 9999, 9999.9, 99999]
        # In single precision 999.9 is not exact.
        extremes = np.round(np.array([-lowest, highest], float), 3)
        return [
            (
                np.isin(extremes[0], codes) | np.isin(extremes[1], codes),
                f"holds 999, -999 or the like. {_SENTINEL_HINT}",
            )
        ]

    def _fractions(self, readings: Floats) -> Bools | None:
        """Readings that may be a fraction among percentages, where the law can tell."""
        return None

    def _limits(self) -> tuple[float, float]:
        """Readings are raised to the first and capped at the second."""
        return -np.inf, np.inf

    def _identity(self) -> tuple[Any, ...]:
        """Equal for laws that give the same stress."""
        values = self.get_params().values()
        return (
            type(self).__name__,
            *(v if isinstance(v, str | None) else float(v) for v in values),
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the settings and the readings; nothing is learned."""
        readings, names = self._read(X, reset=True)
        for doubtful, doubt in self._doubts(readings.min(axis=0), readings.max(axis=0)):
            if doubtful.any():
                warn(f"Column {listing(names[doubtful])} {doubt}", DataQualityWarning)
        return self

    def transform(self, X: Any) -> Floats:
        """The stress ``z`` of each reading."""
        check_is_fitted(self)
        readings, _ = self._read(X, reset=False)
        cap = self._limits()[1]
        if capped := int((readings > cap).sum()):
            warn(
                f"{capped} of {readings.size} readings were capped at {cap:g}.", DataQualityWarning
            )
        return self._stress(readings)

    def _read(self, X: Any, reset: bool) -> tuple[Floats, np.ndarray]:
        self._check_settings()
        readings = validate_data(self, X, dtype=np.float64, reset=reset)
        names = self.get_feature_names_out()
        bad, problem, remedy = self._impossible(readings)
        column = listing(names[bad.any(axis=0)])
        refuse_rows(bad.any(axis=1), f"Column {column} {problem}", remedy, labels_of(X))
        return readings, names


class Arrhenius(StressLaw):
    """Thermal ageing: ``z = (1 / T_reference - 1 / T) / k``, so the acceleration is in eV.

    Parameters
    ----------
    reference : float
        The temperature at which the acceleration is one, in `unit`.
    unit : {"C", "K", "F"}, default="C"
        The unit of `reference` and of the readings.

    Examples
    --------
    >>> Arrhenius(reference=25).fit_transform([[25.0], [35.0]]).round(3)
    array([[0.   ],
           [1.263]])
    """

    _BOLTZMANN = constants.k / constants.e  # eV per kelvin
    _typical_acceleration = 0.7

    def __init__(self, reference: float, unit: str = "C") -> None:
        self.reference = reference
        self.unit = unit

    def _kelvin(self, readings: Any) -> Floats:
        return constants.convert_temperature(readings, self.unit, "K")

    def _check_settings(self) -> None:
        check_choice(self.unit, "unit", ("C", "K", "F"))
        if self._kelvin(check_number(self.reference, "reference")) <= 0:
            raise InputError(f"reference={self.reference} is at or below absolute zero.")

    def _stress(self, readings: Floats) -> Floats:
        return (1 / self._kelvin(self.reference) - 1 / self._kelvin(readings)) / self._BOLTZMANN

    def _reading(self, stress: Floats) -> Floats:
        kelvin = 1 / (1 / self._kelvin(self.reference) - stress * self._BOLTZMANN)
        return constants.convert_temperature(kelvin, "K", self.unit)

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        zero = constants.convert_temperature(0.0, "K", self.unit)
        return readings <= zero, "is at or below absolute zero", _SENTINEL_HINT

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        celsius = self.unit == "C"
        as_kelvin = celsius & (lowest > 200) & (lowest > self.reference + 130)
        too_cold = self._kelvin(lowest) < 178
        too_wide = ~too_cold & (self._kelvin(highest) - self._kelvin(lowest) > 220)
        return [
            (too_wide, f"spans over 220 degrees. Part of it may be in kelvin. {_SENTINEL_HINT}"),
            (as_kelvin, "is always above 200, which looks like kelvin. If so, pass unit='K'."),
            (
                too_cold,
                f"falls below -95 degrees Celsius. Check unit={self.unit!r}. {_SENTINEL_HINT}",
            ),
            (
                ~too_cold & (self._kelvin(self.reference) < 178),
                f"has reference={self.reference}, below -95 degrees Celsius in unit={self.unit!r}.",
            ),
        ]


class PowerLaw(StressLaw):
    """Voltage, load or humidity: ``z = log(reading / reference)``. It fits the exponent.

    Parameters
    ----------
    reference : float
        The reading at which the acceleration is one.
    upper : float, optional
        The greatest possible reading, such as 100 for relative humidity. Readings up to 10% above
        it are capped and counted; higher ones are refused.
    floor : float, default=1e-6
        Readings below ``floor * reference`` are raised to that, so that no load or no sun has a
        finite stress.

    Examples
    --------
    >>> PowerLaw(reference=80).fit_transform([[80.0], [40.0], [0.0]]).round(3)
    array([[  0.   ],
           [ -0.693],
           [-13.816]])
    """

    _typical_acceleration = 2.5

    def __init__(
        self, reference: float, upper: float | None = None, *, floor: float = 1e-6
    ) -> None:
        self.reference = reference
        self.upper = upper
        self.floor = floor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _check_settings(self) -> None:
        reference = check_number(self.reference, "reference", above=0)
        if check_number(self.floor, "floor", above=0) >= 1:
            raise InputError(f"floor is a share of the reference, below 1; got {self.floor}.")
        if self.upper is not None:
            check_number(self.upper, "upper", at_least=reference)

    def _limits(self) -> tuple[float, float]:
        return self.floor * self.reference, np.inf if self.upper is None else self.upper

    def _stress(self, readings: Floats) -> Floats:
        return np.log(np.clip(readings, *self._limits()) / self.reference)

    def _reading(self, stress: Floats) -> Floats:
        return self.reference * np.exp(stress)

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        if (negative := readings < 0).any():
            remedy = f"Negative values in data have no power. {_SENTINEL_HINT} Clip noise to zero."
            return negative, "is negative", remedy
        return (
            readings > _OVERSHOOT * self._limits()[1],
            f"is more than 10% above upper={self.upper}",
            "Check its unit, and replace codes for a missing reading with NaN.",
        )

    def _fractions(self, readings: Floats) -> Bools | None:
        return (readings > 0) & (readings <= 1) if self.upper == 100 else None

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        fraction = (highest > 0) & (highest <= _OVERSHOOT) & (self.reference >= 10)
        floored = (highest > 0) & (highest < 1e3 * self._limits()[0]) & (self.floor <= 1e-6)
        if self.upper is None:
            # One lightly loaded asset is no sign of a wrong unit.
            fraction, floored = fraction & fraction.all(), floored & floored.all()
        return [
            *super()._doubts(lowest, highest),
            (
                fraction,
                f"stays within 0 to 1, but reference={self.reference:g}. If it is a fraction and "
                "the reference a percentage, give both in one unit.",
            ),
            (
                floored & ~fraction,
                f"is so far below reference={self.reference:g} that it nears the floor. Check its "
                "unit, or choose a reference among the readings.",
            ),
        ]


class LogLinear(StressLaw):
    """Any other covariate: ``z = reading - reference``.

    Parameters
    ----------
    reference : float, default=0
        The reading at which the acceleration is one.

    Examples
    --------
    >>> LogLinear(reference=10).fit_transform([[12.5]])
    array([[2.5]])
    """

    def __init__(self, reference: float = 0) -> None:
        self.reference = reference

    def _check_settings(self) -> None:
        check_number(self.reference, "reference")

    def _stress(self, readings: Floats) -> Floats:
        return readings - self.reference

    def _reading(self, stress: Floats) -> Floats:
        return stress + self.reference


def check_stresses(stresses: Any) -> dict[str, StressLaw]:
    """A mapping from column names to laws with valid settings."""
    example = "such as {'temp_c': Arrhenius(reference=25)}"
    if not hasattr(stresses, "items") or not stresses:
        raise InputTypeError(
            f"stresses must map columns to stress laws, {example}; got {stresses!r}."
        )
    for name, law in stresses.items():
        if not isinstance(law, StressLaw):
            raise InputTypeError(
                f"stresses[{name!r}] must be a stress law, {example}; got {law!r}."
            )
        law._check_settings()
    return dict(stresses)
