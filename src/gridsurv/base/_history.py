"""The protocol through which models see time-varying covariates.

With ``z`` the stresses less `History.centre`, the acceleration at a moment is
``A = exp(coef . z)``. Centring keeps it from overflowing when the reference is far from the data.

Results have one row per asset. Without derivatives they have one column, for ``A``. With them the
columns are ``A``, then ``A z_j`` for each stress, then ``A z_j z_k`` in the order of
``np.triu_indices``. All are linear in ``A``, so they add over spans and mix over bins.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.target import Records


class Spans(Protocol):
    """One span of ages ``(start, stop]`` per asset, located once for many integrals."""

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        """The integral of ``A`` over age: the effective age that the span adds."""

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        """The integral of ``A d((age / stop) ** shape)``, which proportional hazards need.

        With derivatives, two more arrays follow: the first derivative in `shape` of the columns
        ``A`` and ``A z_j``, and the second derivative of the column ``A``.
        """

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        """The integral of `weighted` under each row of `coefs`, of shape (n_assets, n_rows).

        The weights of the ages depend only on `shape`, so they are computed once for all rows.
        """


class Moments(Protocol):
    """One age per asset. On a boundary the conditions just before it apply."""

    def acceleration(self, coef: Floats, derivatives: bool = False) -> Floats:
        """The acceleration in force."""


class History(Protocol):
    """The time-varying covariates of a batch of assets, as functions of their ages."""

    @property
    def centre(self) -> Floats:
        """A typical value of each stress."""

    def take(self, rows: Ints) -> "History":
        """The histories of some assets, which may repeat."""

    def series_labels(self) -> np.ndarray:
        """The name of each asset's series, such as its weather station."""

    def renewed(self, age: Floats) -> "History":
        """The histories of new assets put on the same sites when these reach `age`."""

    def spans(self, start: Floats, stop: Floats) -> Spans:
        """Locate one finite span per asset."""

    def moments(self, age: Floats) -> Moments:
        """Locate one finite age per asset."""

    def age_after(self, coef: Floats, start: Floats, exposure: Floats) -> Floats:
        """The ages at which the integral of ``A`` since `start` reaches `exposure`, of either sign.

        They are NaN where there is no direct way to them, and the caller must search.
        """

    def require(self, start: Floats, stop: Floats) -> None:
        """Raise if a span lacks readings and the user asked for no imputation."""

    def filled(self, start: Floats, stop: Floats) -> Floats:
        """The length of each span over which the covariates are imputed."""

    def for_likelihood(self) -> "History":
        """These histories, with short spans summed from the readings if the bins are automatic.

        Such spans do not add up to the longer ones exactly, so survival curves do not use them.
        """

    def corrected(self) -> "History | None":
        """These histories less an estimate of the error of their bins, or None if they have none.

        The estimate is noisy for one asset. It serves to check a fit, and not to make one.
        """

    def unchecked_share(self, coef: Floats, start: Floats, stop: Floats) -> Floats:
        """The share of each span's integral of ``A`` in bins with sharp peaks and no readings."""

    def finer_width(self, spans: Floats | None, effort: float = 1.0) -> float | None:
        """The next bin width to try, where zero means no bins, or None if there is none.

        `spans` holds the assets' lengths of observation, if the cost of a fit grows with them.
        `effort` is that cost relative to a maximum-likelihood fit.
        """

    def refined(self, width: float) -> "History":
        """These histories on bins of `width`, unless the user chose the bins or kept no others."""


class HistoryColumn(ABC):
    """The column of ``X`` that holds time-varying covariates. A `ConditionBinner` makes it."""

    @abstractmethod
    def history(self) -> History | None:
        """The assets' histories, or None if the column is empty."""

    @property
    @abstractmethod
    def laws(self) -> Mapping[str, Any]:
        """The stress law of each stress, by name."""

    @property
    @abstractmethod
    def stresses(self) -> dict[str, tuple[Any, ...]]:
        """For each stress, plain values that identify its law (class name first) and age unit."""

    @property
    @abstractmethod
    def binning(self) -> dict[str, tuple[Any, ...]]:
        """For each stress, plain values that identify the log and the way that it was binned."""

    @abstractmethod
    def check_exposure(
        self, records: Records, weights: Floats, history: History, from_entry: bool
    ) -> float:
        """Warn of readings that would bias a fit, and return the imputed share of the exposure.

        `records`, `weights` and `history` describe the assets that enter the fit. `from_entry`
        says that the model ignores the conditions before an asset's entry.
        """


class HistoryElement(ABC):
    """One element of a `HistoryColumn`, as it appears once scikit-learn has made an array of it."""

    __slots__ = ()

    @staticmethod
    @abstractmethod
    def as_column(elements: Any) -> HistoryColumn:
        """Join such elements into a column again."""
