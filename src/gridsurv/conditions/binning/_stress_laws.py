"""Stress laws: each maps a reading to ``z``, and the acceleration is ``exp(acceleration * z)``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import constants
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from gridsurv._frames import to_pandas
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Bools, Floats
from gridsurv._validation import check_choice, check_number, explaining_text, labels_of, refuse_rows
from gridsurv.base import Stored
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_SENTINEL_HINT = "A value such as -999 usually marks a missing reading: replace it with NaN."
_OVERSHOOT = 1.1


@dataclass(frozen=True)
class StressScales:
    """Constants of each stress that the summaries need, as arrays of shape (n_stresses,).

    Attributes
    ----------
    centre
        The value that is subtracted from the stress ``z``.
    importance
        A typical coefficient of ``z``.
    power
        The method "gamma_beta" fits its distribution to ``exp(power * z)``, or to ``z`` if zero.
    maximum
        The greatest possible ``z``, or infinity.
    """

    centre: Floats
    importance: Floats
    power: Floats
    maximum: Floats


class StressLaw(Stored, OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """Base class of the stress laws. As a transformer, a law applies to every column of ``X``.

    A subclass implements `_check_settings`, `_stress` and its inverse `_reading`. It may override
    `_impossible` to reject readings, and `_doubts` to warn of a likely wrong unit.
    """

    # A typical coefficient, where `z` has a physical scale. Joint bins resolve the stresses in
    # proportion to it. None stands for one per standard deviation of `z`.
    _typical_acceleration: float | None = None
    # The method "gamma_beta" fits its distribution to exp(power * z), or to z if this is zero.
    _gamma_beta_power = 0.0
    acceleration: float | None = None  # for laws that were stored without it

    @abstractmethod
    def _check_settings(self) -> None:
        """Raise if a parameter of the law is invalid."""

    @abstractmethod
    def _stress(self, readings: Floats) -> Floats:
        """The stress ``z`` of each reading."""

    @abstractmethod
    def _reading(self, stress: Floats) -> Floats:
        """The reading that gives each stress."""

    def _folded(self, readings: Floats) -> Floats:
        """The readings as the checks and the limits apply to them."""
        return readings

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        """A mask of the readings that the law rejects, what is wrong with them, and the remedy."""
        return np.zeros(readings.shape, bool), "", ""

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        """Quality checks on the range of each series or column.

        Returns, for each check, a mask of those that fail it and the end of the warning's text.
        """
        codes = [999, 999.9, 9999, 9999.9, 99999]
        # In single precision 999.9 is not exact.
        extremes = np.round(np.array([-lowest, highest], float), 3)
        coded = np.isin(extremes[0], codes) | np.isin(extremes[1], codes)
        return [(coded, f"holds 999, -999 or the like. {_SENTINEL_HINT}")]

    def _limits(self) -> tuple[float, float]:
        """The lower and upper limits to which readings are clipped."""
        return -np.inf, np.inf

    def _identity(self) -> tuple[Any, ...]:
        """Plain values that are equal for two laws if they give the same stress."""
        # Stored bins are found by this key, so a parameter that is switched off is no part of it.
        settings = {n: v for n, v in self.get_params().items() if n != "acceleration"}
        given = [v for name, v in settings.items() if v or name != "magnitude"]
        values = [v if isinstance(v, str | None) else float(v) for v in given]
        return type(self).__name__, *values

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and the readings. Nothing is learned.

        Parameters
        ----------
        X : array-like of shape (n_assets, n_columns)
            The readings.
        y : None
            Ignored. It is accepted so that the step fits in a pipeline.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.acceleration is not None:
            raise InputError(
                "A known acceleration reaches the model only through a ConditionBinner. For "
                "constant stresses, give it a log with one reading per asset and outside='last'.",
                argument="acceleration",
            )
        readings, names = self._read(X, reset=True)
        for suspect, problem in self._doubts(readings.min(axis=0), readings.max(axis=0)):
            if columns := names[suspect].tolist():
                message = f"Column {listing(columns)} {problem}"
                warn(message, DataQualityWarning, "suspect_readings", columns=columns)
        return self

    def transform(self, X: Any) -> Floats:
        """Convert readings to stresses.

        Parameters
        ----------
        X : array-like of shape (n_assets, n_columns)
            The readings.

        Returns
        -------
        ndarray of shape (n_assets, n_columns)
            The stress ``z`` of each reading.
        """
        check_is_fitted(self)
        readings, _ = self._read(X, reset=False)
        cap = self._limits()[1]
        if capped := int((readings > cap).sum()):
            message = (
                f"{capped} of {readings.size} readings were capped at {cap:g}. They were above "
                "that limit, and now count as equal to it. If they are real, raise upper; "
                "otherwise check their unit."
            )
            warn(message, DataQualityWarning, "capped_readings", n_capped=capped)
        return self._stress(readings)

    def _read(self, X: Any, reset: bool) -> tuple[Floats, np.ndarray]:
        self._check_settings()
        X = to_pandas(X)
        with explaining_text(X, "Readings must be numbers."):
            readings = self._folded(validate_data(self, X, dtype=np.float64, reset=reset))
        names = self.get_feature_names_out()
        bad, problem, remedy = self._impossible(readings)
        problem = f"Column {listing(names[bad.any(axis=0)])} {problem}"
        refuse_rows(bad.any(axis=1), problem, remedy, labels_of(X), "impossible_readings")
        return readings, names


class Arrhenius(StressLaw):
    """The Arrhenius law of thermal ageing: ``z = (1 / T_reference - 1 / T) / k``.

    ``T`` is the absolute temperature and ``k`` is Boltzmann's constant, so the fitted coefficient
    is the activation energy in eV.

    Parameters
    ----------
    reference : float
        The temperature at which the acceleration is one, in `unit`.
    unit : {"C", "K", "F"}, default="C"
        The unit of `reference` and of the readings.
    acceleration : float, optional
        The activation energy, if it is known. Models then do not estimate it.
        It applies in a `ConditionBinner`.

    See Also
    --------
    PowerLaw, LogLinear : The laws for other stresses.
    ConditionBinner : Applies a law to time-varying readings.

    References
    ----------
    - Nelson, W. (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data Analyses*,
      Wiley.
    - Mukin, R., Hencken, K. and Privitera, L., "Analysis of the Use of Field Data Under Variable
      Conditions to Develop Lifetime Models for Electrical Distribution Devices".

    Examples
    --------
    >>> Arrhenius(reference=25).fit_transform([[25.0], [35.0]]).round(3)
    array([[0.   ],
           [1.263]])
    """

    _BOLTZMANN = constants.k / constants.e  # eV per kelvin
    _typical_acceleration = 0.7
    _gamma_beta_power = _BOLTZMANN  # which gives exp(-1 / T)

    def __init__(
        self, reference: float, unit: str = "C", *, acceleration: float | None = None
    ) -> None:
        self.acceleration = acceleration
        self.reference = reference
        self.unit = unit

    def _kelvin(self, readings: Any) -> Floats:
        return constants.convert_temperature(readings, self.unit, "K")

    def _check_settings(self) -> None:
        check_choice(self.unit, "unit", ("C", "K", "F"))
        if self._kelvin(check_number(self.reference, "reference")) <= 0:
            raise InputError(
                f"reference={self.reference} is at or below absolute zero. Give a usual operating "
                "temperature, and check its unit."
            )

    def _stress(self, readings: Floats) -> Floats:
        return (1 / self._kelvin(self.reference) - 1 / self._kelvin(readings)) / self._BOLTZMANN

    def _reading(self, stress: Floats) -> Floats:
        kelvin = 1 / (1 / self._kelvin(self.reference) - stress * self._BOLTZMANN)
        return constants.convert_temperature(kelvin, "K", self.unit)

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        zero = constants.convert_temperature(0.0, "K", self.unit)
        return readings <= zero, "is at or below absolute zero", _SENTINEL_HINT

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        as_kelvin = (self.unit == "C") & (lowest > 200) & (lowest > self.reference + 130)
        too_cold = self._kelvin(lowest) < 178
        too_wide = ~too_cold & (self._kelvin(highest) - self._kelvin(lowest) > 220)
        cold_reference = ~too_cold & (self._kelvin(self.reference) < 178)
        cold = "below -95 degrees Celsius"
        return [
            (too_wide, f"spans over 220 degrees. Part of it may be in kelvin. {_SENTINEL_HINT}"),
            (as_kelvin, "is always above 200, which looks like kelvin. If so, pass unit='K'."),
            (too_cold, f"falls {cold}. Check unit={self.unit!r}. {_SENTINEL_HINT}"),
            (cold_reference, f"has reference={self.reference}, {cold} in unit={self.unit!r}."),
        ]


class PowerLaw(StressLaw):
    """The inverse power law, for voltage, load or humidity: ``z = log(reading / reference)``.

    The acceleration factor is ``(reading / reference) ** n``, and the fitted coefficient is ``n``.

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
    magnitude : bool, default=False
        Use the absolute value of each reading, for a signed load whose flow can reverse. Otherwise
        negative readings are refused.
    acceleration : float, optional
        The exponent ``n``, if it is known. Models then do not estimate it.
        It applies in a `ConditionBinner`.

    See Also
    --------
    Arrhenius, LogLinear : The laws for other stresses.
    ConditionBinner : Applies a law to time-varying readings.
    IPLWeibullBayes : A Bayesian Weibull model under this law.

    References
    ----------
    - Nelson, W. (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data Analyses*,
      Wiley.
    - Mukin, R., Hencken, K. and Privitera, L., "Analysis of the Use of Field Data Under Variable
      Conditions to Develop Lifetime Models for Electrical Distribution Devices".

    Examples
    --------
    >>> PowerLaw(reference=80).fit_transform([[80.0], [40.0], [0.0]]).round(3)
    array([[  0.   ],
           [ -0.693],
           [-13.816]])
    """

    _typical_acceleration = 2.5
    _gamma_beta_power = 1.0  # which gives the reading itself
    magnitude = False  # for laws that were stored without it

    def __init__(
        self,
        reference: float,
        upper: float | None = None,
        *,
        floor: float = 1e-6,
        magnitude: bool = False,
        acceleration: float | None = None,
    ) -> None:
        self.acceleration = acceleration
        self.reference = reference
        self.upper = upper
        self.floor = floor
        self.magnitude = magnitude

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = not self.magnitude
        return tags

    def _check_settings(self) -> None:
        reference = check_number(self.reference, "reference", above=0)
        if check_number(self.floor, "floor", above=0) >= 1:
            raise InputError(f"floor is a share of the reference, below 1; got {self.floor}.")
        if self.upper is not None:
            check_number(self.upper, "upper", at_least=reference)
        if not isinstance(self.magnitude, bool | np.bool_):
            raise InputTypeError(f"magnitude must be True or False; got {self.magnitude!r}.")

    def _folded(self, readings: Floats) -> Floats:
        return np.abs(readings) if self.magnitude else readings

    def _limits(self) -> tuple[float, float]:
        return self.floor * self.reference, np.inf if self.upper is None else self.upper

    def _stress(self, readings: Floats) -> Floats:
        return np.log(np.clip(self._folded(readings), *self._limits()) / self.reference)

    def _reading(self, stress: Floats) -> Floats:
        return self.reference * np.exp(stress)

    def _impossible(self, readings: Floats) -> tuple[Bools, str, str]:
        if (negative := readings < 0).any():
            remedy = (
                f"Negative values in data have no power. {_SENTINEL_HINT} Clip noise to zero. For "
                f"a load whose flow reverses, give PowerLaw {spell('magnitude', True)}."
            )
            return negative, "is negative", remedy
        too_high = readings > _OVERSHOOT * self._limits()[1]
        remedy = "Check its unit, and replace codes for a missing reading with NaN."
        return too_high, f"is more than 10% above upper={self.upper}", remedy

    def _doubts(self, lowest: Floats, highest: Floats) -> list[tuple[Bools, str]]:
        fraction = (highest > 0) & (highest <= _OVERSHOOT) & (self.reference >= 10)
        floored = (highest > 0) & (highest < 1e3 * self._limits()[0]) & (self.floor <= 1e-6)
        if self.upper is None:
            # One lightly loaded asset is no sign of a wrong unit.
            fraction, floored = fraction & fraction.all(), floored & floored.all()
        is_fraction = (
            f"stays within 0 to 1, but reference={self.reference:g}. If it is a fraction and the "
            "reference a percentage, give both in one unit."
        )
        near_floor = (
            f"is so far below reference={self.reference:g} that it nears the floor. Check its "
            "unit, or choose a reference among the readings."
        )
        own = [(fraction, is_fraction), (floored & ~fraction, near_floor)]
        return super()._doubts(lowest, highest) + own


class LogLinear(StressLaw):
    """A log-linear effect, for any other covariate: ``z = reading - reference``.

    Parameters
    ----------
    reference : float, default=0
        The reading at which the acceleration is one.
    acceleration : float, optional
        The coefficient of ``z``, if it is known. Models then do not estimate it.
        It applies in a `ConditionBinner`.

    See Also
    --------
    Arrhenius, PowerLaw : The laws for temperature, and for positive stresses.
    ConditionBinner : Applies a law to time-varying readings.

    References
    ----------
    - Nelson, W. (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data Analyses*,
      Wiley.

    Examples
    --------
    >>> LogLinear(reference=10).fit_transform([[12.5]])
    array([[2.5]])
    """

    def __init__(self, reference: float = 0, *, acceleration: float | None = None) -> None:
        self.acceleration = acceleration
        self.reference = reference

    def _check_settings(self) -> None:
        check_number(self.reference, "reference")

    def _stress(self, readings: Floats) -> Floats:
        return readings - self.reference

    def _reading(self, stress: Floats) -> Floats:
        return stress + self.reference


def to_stress(law: StressLaw, readings: Floats) -> Floats:
    """The stress of each reading, without the input checks of ``transform``."""
    return law._stress(readings)


def to_reading(law: StressLaw, stress: Floats) -> Floats:
    """The reading that gives each stress."""
    return law._reading(stress)


def valid_range(law: StressLaw) -> tuple[float, float]:
    """The range to which a scenario must clip the readings that it changes."""
    cap = law._limits()[1]
    if not isinstance(law, PowerLaw):
        return -np.inf, cap
    return -cap if law.magnitude else 0.0, cap


def check_stresses(stresses: Any) -> dict[str, StressLaw]:
    """Check that `stresses` maps column names to valid stress laws, and return it as a dict."""
    example = "such as {'temp_c': Arrhenius(reference=25)}"
    if not hasattr(stresses, "items") or not stresses:
        message = f"stresses must map columns to stress laws, {example}; got {stresses!r}."
        raise InputTypeError(message)
    for name, law in stresses.items():
        if not isinstance(law, StressLaw):
            message = f"stresses[{name!r}] must be a stress law, {example}; got {law!r}."
            raise InputTypeError(message)
        law._check_settings()
        if law.acceleration is not None:
            check_number(law.acceleration, "acceleration")
    return dict(stresses)
