"""`KaplanMeierBaseline`."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import (
    as_frame,
    check_count,
    check_level,
    check_number,
    check_weights,
    refuse_rows,
    require_columns,
)
from gridsurv.base import Covariates, LifetimeEstimator, Lifetimes, check_rows, require_failures
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.kaplan_meier._lifetimes import GridHazard, GroupCurve, StepLifetimes
from gridsurv.models.kaplan_meier._product_limit import product_limit
from gridsurv.models.kaplan_meier._step_curve import StepCurve
from gridsurv.models.kaplan_meier._turnbull import turnbull
from gridsurv.target import SHORT, Records, at_midpoints

# A failure among fewer than this takes more than a tenth off the whole curve.
_ENOUGH = 10


class KaplanMeierBaseline(LifetimeEstimator):
    """The survival curve of the records themselves, with no model of ageing.

    It takes weights, delayed entry and any censoring. A failure interval that is short against
    the follow-up is read at its midpoint; with wider ones the curve is Turnbull's. Whatever needs
    ages beyond the data is NaN: the median of a curve that stays above one half, for example.

    Parameters
    ----------
    by : str, int or list of these, optional
        Columns of ``X`` whose values form groups, each with its own curve. Other columns are
        ignored.
    start : float, optional
        Gives the curve of assets that survive to this age. Use it where few young assets were
        watched; ``fit`` warns and names an age when that is so.
    n_bins : int, optional
        A step curve has no density, so ``score``, ``hazard`` and ``density`` spread the steps
        over this many bins of age, with about as many failures in each. By default it is twice
        the cube root of the number of failures, with at least five failures to a bin.

    Attributes
    ----------
    groups_ : Index
        The values of `by`. Without it, the one label ``"all"``.
    start_, end_ : ndarray of shape (n_groups,)
        The ages that each curve covers.
    max_age_ : float
        The greatest age under observation.
    grid_ : list of ndarray
        The edges of each group's bins.
    method_ : {"kaplan-meier", "turnbull"}
        Turnbull's if any interval was wide.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> lifetimes = gs.KaplanMeierBaseline().fit(X, y).predict_lifetimes()
    >>> lifetimes.survival([40, 60, 100]).round(2)
    array([[0.91, 0.72,  nan]])
    """

    def __init__(
        self, *, by: Any = None, start: float | None = None, n_bins: int | None = None
    ) -> None:
        self.by = by
        self.start = start
        self.n_bins = n_bins

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_groups" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the curves. `sample_weight` holds counts of identical assets."""
        self.__dict__.pop("_groups", None)  # a refit that fails leaves it unfitted
        start = None if self.start is None else check_number(self.start, "start", at_least=0)
        n_bins = None if self.n_bins is None else check_count(self.n_bins, "n_bins")
        frame, records = self._read_frame(X, reset=True), Records.read(y)
        check_rows(X, frame, y, records, sample_weight)
        weights = check_weights(sample_weight, len(records))
        useful = np.flatnonzero((weights > 0) & (records.time > records.entry))
        require_failures(records[useful])
        if self.by is None:
            codes, self.groups_ = np.zeros(len(useful), np.intp), pd.Index(["all"])
        else:
            keys = self._keys(frame)
            codes, labels = keys[useful].factorize(sort=True)
            self.groups_ = labels.set_names(keys.names)
        records, weights = at_midpoints(records[useful]), weights[useful]
        self.method_ = "turnbull" if records.interval.any() else "kaplan-meier"
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        groups = tuple(_fit_group(records[rows], weights[rows], start, n_bins) for rows in parts)
        self.start_ = np.array([group.start for group in groups])
        self.end_ = np.array([group.curve.end for group in groups])
        self.max_age_ = float(self.end_.max())
        self.grid_ = [group.grid.edges for group in groups]
        self._diagnose(groups, start)
        self._groups = groups
        return self

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The curve of each row's group. Without groups, None gives a batch of one."""
        check_is_fitted(self)
        frame = self._read_frame(X, reset=False)
        if self.by is None:
            return self.build_lifetimes(
                Covariates(np.empty((1 if frame is None else len(frame), 0)), [])
            )
        keys = self._keys(frame)
        codes: Ints = self.groups_.get_indexer(keys)
        refuse_rows(
            codes < 0,
            f"The group {listing(keys[codes < 0].unique())} was not in the training data, but is",
            "Merge rare groups, or leave those assets out.",
            None if frame is None else frame.index,
        )
        return StepLifetimes(self._groups, codes)

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        return StepLifetimes(self._groups, np.zeros(len(covariates), np.intp))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Typical lives with their intervals; NaN for what the data do not reach.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        DataFrame
            Rows ``b10_life``, ``median``, ``mean`` and ``restricted_mean`` (of the life cut off at
            `end_`), under each group if there are groups. Columns ``estimate``, ``std_error``,
            ``lower`` and ``upper``. A quantile's bounds are where the band crosses it, and its
            standard error is what their distance implies.
        """
        check_is_fitted(self)
        tables = [_summarise(group, check_level(level)) for group in self._groups]
        if self.by is None:
            return tables[0]
        return pd.concat(tables, keys=list(self.groups_), names=list(self.groups_.names))

    def _read_frame(self, X: Any, *, reset: bool) -> pd.DataFrame | None:
        frame = as_frame(X)
        if X is None or (frame is not None and frame.shape[1] == 0):
            if reset:
                self.n_features_in_ = 0
                self.__dict__.pop("feature_names_in_", None)
            return frame
        if frame is None:
            X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
        if reset or self.n_features_in_:
            validate_data(self, X if frame is None else frame, reset=reset, skip_check_array=True)
        return pd.DataFrame(X) if frame is None else frame

    def _keys(self, frame: pd.DataFrame | None) -> pd.Index:
        names = list(self.by) if pd.api.types.is_list_like(self.by) else [self.by]
        if frame is None or not names:
            raise InputError(f"by={self.by!r} must name columns of X. Give both, or use by=None.")
        require_columns(frame, names, "X")
        refuse_rows(
            frame[names].isna().any(axis=1).to_numpy(),
            f"The group ({listing(names)}) is missing",
            "Give those assets a group of their own, such as 'unknown'.",
            frame.index,
        )
        return pd.MultiIndex.from_frame(frame[names]) if names[1:] else pd.Index(frame[names[0]])

    def _diagnose(self, groups: tuple[GroupCurve, ...], start: float | None) -> None:
        def where(chosen: Any) -> str:
            return "" if self.by is None else f" in the group {listing(self.groups_[chosen])}"

        if (late := self.start_ >= self.end_).any():
            raise InputError(
                f"start={start:g} is outside the follow-up{where(late)}, which ends at age "
                f"{self.end_[late].min():g}. Use an earlier start."
            )
        if (idle := np.array([not len(group.curve.ages) for group in groups])).any():
            warn(
                f"Nothing failed{where(idle)}, so the curve and all its draws stay at 1. Use the "
                "lower bound of survival_band, or merge groups.",
                IdentifiabilityWarning,
            )
        found = [_weak_spot(group, start or 0.0) for group in groups]
        if weak := [index for index, spot in enumerate(found) if spot]:
            age, problem = max(spot for spot in found if spot)
            warn(
                f"The curve cannot be trusted{where(weak)}: {problem}. Use start={age:g} for the "
                "curve of assets that reach that age.",
                IdentifiabilityWarning,
            )


def _fit_group(
    records: Records, weights: Floats, start: float | None, n_bins: int | None
) -> GroupCurve:
    if records.interval.any():
        curve = turnbull(records, weights)
    else:
        curve = product_limit(records.time, records.event, records.entry, weights)
    if n_bins is None:
        failures = curve.failures.sum() + 1e-9
        n_bins = max(int(min(2 * np.cbrt(failures), failures / 5, len(curve.ages))), 1)
    # A first entry soon after the start leaves out too little to matter.
    first, start = float(records.entry.min()), start or 0.0
    unwatched = first - start > SHORT * (curve.end - first)
    start = first if unwatched else start
    curve = replace(curve, open_ended=_ends_by_chance(curve, start, weights.sum()))
    return GroupCurve(curve, GridHazard.of(curve, n_bins), start)


def _ends_by_chance(curve: StepCurve, start: float, n_assets: float) -> bool:
    """Whether the curve falls from high up to zero only because the oldest few failed."""
    steps = curve.steps[curve.ages > start]
    if not len(steps) or np.isfinite(steps[-1]):
        return False
    height, left = np.exp(-steps[:-1].sum()), curve.at_risk[-1]
    return bool(height > 0.2 and left < min(_ENOUGH, height * n_assets / 2))


def _weak_spot(group: GroupCurve, asked: float) -> tuple[float, str] | None:
    """A start age that avoids the last stretch with too few at risk, and what is wrong there."""
    curve, knots, counts = group.curve, group.curve.risk.knots, group.curve.risk.counts
    peak_from = np.maximum.accumulate(counts[::-1])[::-1]
    later = peak_from[np.searchsorted(knots, curve.ages, side="right")]
    thin = (curve.at_risk < _ENOUGH) & (later >= np.maximum(3 * curve.at_risk, _ENOUGH))
    thin |= np.isinf(curve.steps) & (later >= np.maximum(curve.at_risk, 3))
    spots = []
    if group.start > asked:
        spots.append((group.start, f"no asset was watched before age {group.start:.4g}"))
    for step in np.flatnonzero(thin & (curve.ages > group.start))[-1:]:
        problem = (
            f"it loses {-np.expm1(-curve.steps[step]):.0%} at age {curve.ages[step]:.4g}, with "
            f"only {curve.at_risk[step]:.3g} at risk"
        )
        spots.append((curve.ages[step], problem))
    lengths = np.diff(np.maximum(knots, group.start))
    empty = (counts[1:-1] == 0) & (lengths > SHORT * (curve.end - knots[0]))
    # Turnbull's curve can reach zero before the last interval ends, which leaves no gap.
    for gap in np.flatnonzero(empty & (peak_from[2:] > 0))[-1:]:
        problem = f"no asset was watched between ages {knots[gap]:.4g} and {knots[gap + 1]:.4g}"
        spots.append((knots[gap + 1], problem))
    if not spots:
        return None
    age, problem = max(spots)
    index = np.searchsorted(knots, age, side="right")
    filled = index + np.argmax(counts[index:] >= min(_ENOUGH, peak_from[index]))
    age = max(age, knots[filled - 1])
    digit = 10 ** (np.floor(np.log10(age)) - 2)
    return float(np.ceil(age / digit - 1e-9) * digit), problem


def _summarise(group: GroupCurve, level: float) -> pd.DataFrame:
    curve: StepCurve = group.curve
    start, z = np.array([group.start]), ndtri((1 + level) / 2)
    ages = curve.ages[curve.ages > group.start]
    low, high = curve.band(start, ages, level)
    rows = {}
    for name, share in (("b10_life", 0.1), ("median", 0.5)):
        hazard = -np.log1p(-np.array([share]))
        lower, upper = (np.append(ages[bound >= hazard], np.nan)[0] for bound in (high, low))
        rows[name] = (curve.age_at(start, hazard)[0], (upper - lower) / (2 * z), lower, upper)
    mean, error = group.start + curve.area(start)[0], np.sqrt(curve.area_variance(group.start))
    error = error or np.nan
    restricted = (mean, error, max(mean - z * error, group.start), min(mean + z * error, curve.end))
    all_fail = np.isinf(curve.between(start, np.array([np.inf])))[0]
    rows |= {"mean": restricted if all_fail else (np.nan,) * 4, "restricted_mean": restricted}
    columns = ["estimate", "std_error", "lower", "upper"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), columns)
