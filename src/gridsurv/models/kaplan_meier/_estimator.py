"""The Kaplan-Meier and Turnbull estimator, with its diagnostics and its summary."""

from ast import literal_eval
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gridsurv import _validation, base
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats, Ints
from gridsurv.base import Covariates, LifetimeEstimator, Lifetimes, check_rows, require_failures
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.kaplan_meier._lifetimes import GridHazard, GroupCurve, StepLifetimes
from gridsurv.models.kaplan_meier._product_limit import fit_for_user, product_limit
from gridsurv.models.kaplan_meier._step_curve import StepCurve
from gridsurv.models.kaplan_meier._turnbull import turnbull
from gridsurv.target import (
    SHORT_INTERVAL_SHARE,
    Records,
    at_midpoints,
    oldest_supported_age,
    typical_age_range,
)

# One failure in a smaller risk set lowers all the later curve by more than a tenth.
_MIN_AT_RISK = 10


class KaplanMeierBaseline(LifetimeEstimator):
    """The nonparametric survival curve of Kaplan and Meier, or of Turnbull.

    The Kaplan-Meier curve is computed by lifelines, whose fitted object `to_lifelines` returns.

    It takes weights, left truncation (delayed entry), and right, left and interval censoring. A
    censoring interval counts as a failure at its midpoint if that hardly changes the curve. If any
    is too wide for that, the curve is Turnbull's estimate. A result that needs ages beyond the data
    is NaN, such as the median of a curve that stays above one half.

    Parameters
    ----------
    by : str, int or list of these, optional
        Columns of ``X`` whose values form groups, each with its own curve. Other columns are
        ignored.
    start : float, optional
        Gives the curve conditional on survival to this age. Use it where left truncation leaves
        few young assets at risk; ``fit`` then warns and suggests an age.
    n_bins : int, optional
        A step curve has no density, so ``score``, ``hazard`` and ``density`` use a hazard that
        is constant within this many age bins, with about equally many failures. By default it is
        twice the cube root of the number of failures, with at least five failures to a bin.

    Attributes
    ----------
    groups_ : Index
        The values of `by`. Without it, the one label ``"all"``.
    start_, end_ : ndarray of shape (n_groups,)
        The ages that each curve covers.
    max_age_ : float
        The greatest age under observation, apart from a lone outlier.
    grid_ : list of ndarray
        The edges of each group's bins.
    method_ : {"kaplan-meier", "turnbull"}
        Turnbull's if any interval was wide.

    See Also
    --------
    gridsurv.plotting.plot_survival : Draws fitted models over this curve.
    compare_models : Includes this estimator as the baseline.

    References
    ----------
    - Kaplan, E. L. and Meier, P. (1958), "Nonparametric Estimation from Incomplete Observations",
      *Journal of the American Statistical Association* 53(282), 457-481.
    - Turnbull, B. W. (1976), "The Empirical Distribution Function with Arbitrarily Grouped,
      Censored and Truncated Data", *Journal of the Royal Statistical Society, Series B* 38(3),
      290-295.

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
        """Estimate the survival curve of each group.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), or None
            Only the columns named in `by` are used.
        y : array-like of shape (n_assets,)
            A target from :func:`gridsurv.make_target`, or the ages at failure.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("_groups", None)  # a refit that fails leaves it unfitted
        start, n_bins = self.start, self.n_bins
        start = 0.0 if start is None else _validation.check_number(start, "start", at_least=0)
        n_bins = None if n_bins is None else _validation.check_count(n_bins, "n_bins")
        frame, records = self._read_frame(X, reset=True), Records.read(y)
        check_rows(X, frame, y, records, sample_weight)
        weights = _validation.check_weights(sample_weight, len(records))
        base.warn_of_fractional_weights(weights)
        useful = np.flatnonzero((weights > 0) & (records.time > records.entry))
        require_failures(records[useful])
        if self.by is None:
            codes, self.groups_ = np.zeros(len(useful), np.intp), pd.Index(["all"])
        else:
            keys = self._group_keys(frame)
            codes, labels = keys[useful].factorize(sort=True)
            self.groups_ = labels.set_names(keys.names)
        parts = np.split(useful[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])
        # Each group's intervals are judged against its own curve.
        samples = [(at_midpoints(records[r], weights=weights[r]), weights[r]) for r in parts]
        any_wide = any(sample.interval.any() for sample, _ in samples)
        self.method_ = "turnbull" if any_wide else "kaplan-meier"
        gaps = [_negligible_gap(*sample) for sample in samples]
        groups = tuple(
            _fit_group(*sample, start, n_bins, gap)
            for sample, gap in zip(samples, gaps, strict=True)
        )
        self.start_ = np.array([group.start for group in groups])
        self.end_ = np.array([group.curve.end for group in groups])
        oldest = oldest_supported_age(records.time[useful], weights[useful])
        self.max_age_ = min(float(self.end_.max()), oldest)
        self.grid_ = [group.grid.edges for group in groups]
        self._diagnose(groups, start, gaps)
        self._samples = [(replace(sample, mode=None), counts) for sample, counts in samples]
        self._groups = groups
        return self

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The lifetime distribution of each asset, which is the curve of its group.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            Without groups, None gives a batch of one.

        Returns
        -------
        Lifetimes
            A batch of distributions, one for each row of `X`.
        """
        check_is_fitted(self)
        frame = self._read_frame(X, reset=False)
        if self.by is None:
            n_assets = 1 if frame is None else len(frame)
            return base.labelled(StepLifetimes(self._groups, np.zeros(n_assets, int)), X)
        keys = self._group_keys(frame)
        codes: Ints = self.groups_.get_indexer(keys)
        unseen = listing(keys[codes < 0].unique())
        problem = f"The group {unseen} was not in the training data, but is"
        remedy = "Merge rare groups, or leave those assets out."
        labels = _validation.labels_of(frame)
        _validation.refuse_rows(codes < 0, problem, remedy, labels, "unseen_category")
        return base.labelled(StepLifetimes(self._groups, codes), X)

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        if self.by is not None:
            raise InputError("The groups are read from X itself. Use predict_lifetimes.")
        return StepLifetimes(self._groups, np.zeros(len(covariates), np.intp))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The B10 life, median and mean, with confidence intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            Rows ``b10_life``, ``median``, ``mean`` and ``restricted_mean`` (of the life cut off at
            `end_`), under each group if there are groups. Columns ``estimate``, ``std_error``,
            ``lower`` and ``upper``, with NaN for what lies beyond the data. A quantile's bounds are
            the ages at which the confidence band crosses it, and their distance gives its standard
            error.
        """
        check_is_fitted(self)
        tables = [_summarise(group, _validation.check_level(level)) for group in self._groups]
        if self.by is None:
            return tables[0]
        return pd.concat(tables, keys=list(self.groups_), names=list(self.groups_.names))

    def to_lifelines(self, group: Any = None, *, level: float = 0.95) -> Any:
        """Get a curve as a fitted lifelines object, for lifelines' plots and tests.

        Parameters
        ----------
        group : label, optional
            One of `groups_`. It is needed if there are several.
        level : float, default=0.95
            The level of the object's confidence band.

        Returns
        -------
        lifelines.KaplanMeierFitter
            It is fitted with the weights and the left truncation, to the assets that reached
            `start`.
        """
        check_is_fitted(self)
        labels = list(self.groups_)
        group = labels[0] if group is None and len(labels) == 1 else group
        if group not in labels:
            message = f"group must be one of {listing(labels)}; got {group!r}."
            raise InputError(message, argument="group")
        if not hasattr(self, "_samples"):
            message = "This model was stored by a release that did not keep its records. Refit it."
            raise InputError(message, code="training_data_needed")
        records, weights = self._samples[index := labels.index(group)]
        if records.interval.any():
            raise InputError(
                "This curve is Turnbull's, which lifelines cannot give with a confidence band or "
                "left truncation. Use gridsurv.plotting.plot_survival.",
                code="wide_intervals",
            )
        options = {"label": str(group), "alpha": round(1 - _validation.check_level(level), 12)}
        return fit_for_user(records, weights, self._groups[index].start, **options)

    def _read_frame(self, X: Any, *, reset: bool) -> pd.DataFrame | None:
        frame = _validation.as_frame(X)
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

    def _group_keys(self, frame: pd.DataFrame | None) -> pd.Index:
        names = list(self.by) if pd.api.types.is_list_like(self.by) else [self.by]
        if frame is None or not names:
            raise InputError(
                f"by={self.by!r} must name columns of X. Give an X that has those columns, or use "
                "by=None."
            )
        _validation.require_columns(frame, names, "X")
        missing = frame[names].isna().any(axis=1).to_numpy()
        problem = f"The group ({listing(names)}) is missing"
        remedy = "Give those assets a group of their own, such as 'unknown'."
        _validation.refuse_rows(missing, problem, remedy, frame.index, "missing_category")
        return pd.MultiIndex.from_frame(frame[names]) if names[1:] else pd.Index(frame[names[0]])

    def _diagnose(self, groups: tuple[GroupCurve, ...], start: float, gaps: list[float]) -> None:
        def where(chosen: Any) -> str:
            return "" if self.by is None else f" in the group {listing(self.groups_[chosen])}"

        if (late := self.start_ >= self.end_).any():
            raise InputError(
                f"{_spell_start(start)} is outside the follow-up{where(late)}, which ends at age "
                f"{self.end_[late].min():g}. Use an earlier start."
            )
        if (empty := np.array([not len(group.curve.ages) for group in groups])).any():
            message = (
                f"Nothing failed{where(empty)}, so the curve and all its draws stay at 1. Use the "
                "lower bound of survival_band, or merge groups."
            )
            warn(message, IdentifiabilityWarning, "no_failures", groups=list(self.groups_[empty]))
        findings = [_sparse_risk_set(g, start, gap) for g, gap in zip(groups, gaps, strict=True)]
        if weak := [index for index, finding in enumerate(findings) if finding]:
            age, problem = max(filter(None, findings))
            message = (
                f"The curve cannot be trusted{where(weak)}: {problem}. Use {_spell_start(age)} for "
                "the curve of assets that reach that age."
            )
            facts = {"start": age, "groups": list(self.groups_[weak])}
            warn(message, IdentifiabilityWarning, "small_risk_set", **facts)


def group_curves(estimator: Any) -> dict[Any, GroupCurve]:
    """The curve of each group of a `KaplanMeierBaseline`, by label. Other estimators have none."""
    if not isinstance(estimator, KaplanMeierBaseline):
        return {}
    check_is_fitted(estimator)
    return dict(zip(estimator.groups_, estimator._groups, strict=True))


def group_labels(estimator: Any, lifetimes: Lifetimes) -> pd.Index | None:
    """The group of each asset in a prediction of a `KaplanMeierBaseline`; otherwise None."""
    if isinstance(estimator, KaplanMeierBaseline) and isinstance(lifetimes, StepLifetimes):
        return estimator.groups_[lifetimes._codes]
    return None


def _spell_start(age: float) -> str:
    """The argument `start` for a message, to six significant digits."""
    return spell("start", literal_eval(f"{age:g}"))


def _negligible_gap(records: Records, weights: Floats) -> float:
    """The longest stretch of age with no asset at risk over which the curve may stay level."""
    first, last = typical_age_range(records, weights)
    # The margin settles a tie alike in every unit of time.
    return SHORT_INTERVAL_SHARE * (last - first) * (1 + 1e-9)


def _fit_group(
    records: Records, weights: Floats, start: float, n_bins: int | None, negligible_gap: float
) -> GroupCurve:
    """The curve of one group, given survival to `start` or to the first entry if that is late."""
    if records.interval.any():
        curve = turnbull(records, weights)
    else:
        curve = product_limit(records.time, records.event, records.entry, weights)
    # The curve starts at the first entry, unless that is so early that the gap does not matter.
    first = float(records.entry.min())
    start = first if first - start > negligible_gap else start
    curve = replace(curve, open_ended=_ends_by_chance(curve, start, weights.sum()))
    return GroupCurve(curve, GridHazard.of(curve, n_bins), start)


def _ends_by_chance(curve: StepCurve, start: float, n_assets: float) -> bool:
    """Whether the curve drops from above 0.2 to zero only because the oldest few assets failed."""
    steps = curve.steps[curve.ages > start]
    if not len(steps) or np.isfinite(steps[-1]):
        return False
    height, left = np.exp(-steps[:-1].sum()), curve.at_risk[-1]
    return bool(height > 0.2 and left < min(_MIN_AT_RISK, height * n_assets / 2))


def _sparse_risk_set(
    group: GroupCurve, requested_start: float, negligible_gap: float
) -> tuple[float, str] | None:
    """Find the last range of ages in which left truncation leaves too few assets at risk.

    Returns a start age that avoids it, rounded up to three digits, and a description of the
    problem. Returns None if there is no such range.
    """
    curve, knots, counts = group.curve, group.curve.risk.knots, group.curve.risk.counts
    most_later = np.maximum.accumulate(counts[::-1])[::-1]
    later = most_later[np.searchsorted(knots, curve.ages, side="right")]
    sparse = (curve.at_risk < _MIN_AT_RISK) & (later >= np.maximum(3 * curve.at_risk, _MIN_AT_RISK))
    sparse |= np.isinf(curve.steps) & (later >= np.maximum(curve.at_risk, 3))
    findings = []
    if group.start > requested_start:
        findings.append((group.start, f"no asset was at risk before age {group.start:.4g}"))
    for step in np.flatnonzero(sparse & (curve.ages > group.start))[-1:]:
        problem = (
            f"it loses {-np.expm1(-curve.steps[step]):.0%} at age {curve.ages[step]:.4g}, with "
            f"only {curve.at_risk[step]:.3g} at risk"
        )
        findings.append((curve.ages[step], problem))
    lengths = np.diff(np.maximum(knots, group.start))
    empty = (counts[1:-1] == 0) & (lengths > negligible_gap)
    # Turnbull's curve can reach zero before the last interval ends, which leaves no gap.
    for gap in np.flatnonzero(empty & (most_later[2:] > 0))[-1:]:
        problem = f"no asset was at risk between ages {knots[gap]:.4g} and {knots[gap + 1]:.4g}"
        findings.append((knots[gap + 1], problem))
    if not findings:
        return None
    age, problem = max(findings)
    index = np.searchsorted(knots, age, side="right")
    filled = index + np.argmax(counts[index:] >= min(_MIN_AT_RISK, most_later[index]))
    age = max(age, knots[filled - 1])
    digit = 10 ** (np.floor(np.log10(age)) - 2)
    return float(np.ceil(age / digit - 1e-9) * digit), problem


def _summarise(group: GroupCurve, level: float) -> pd.DataFrame:
    curve, start, z = group.curve, np.array([group.start]), ndtri((1 + level) / 2)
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
