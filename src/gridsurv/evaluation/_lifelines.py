"""gridsurv's estimators and targets in the form that lifelines takes."""

from typing import Any, Self

import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from gridsurv._messages import describe_rows, listing, warn
from gridsurv._typing import Target
from gridsurv._validation import check_choice, check_same_rows, labels_of, require_columns
from gridsurv.base import Stored, fit_weighted, predict_lifetimes
from gridsurv.evaluation._concordance import concordance_index
from gridsurv.evaluation._inputs import named_columns, read_outcomes
from gridsurv.evaluation._scorers import scorer
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import make_target

# The usual name of each optional column, and the key of ``attrs`` that says which a frame has.
_USUAL = {"entry_col": "entry", "weights_col": "weight"}
_ROLES = "gridsurv_roles"


def lifelines_frame(X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
    """`X` and `y` as the one frame that lifelines takes.

    Short failure intervals are read at their midpoints. The index is 0, 1, ..., since lifelines'
    cross-validation fails on repeated labels. Assets with no weight or no time under observation
    are left out, with a warning: they add nothing, and lifelines refuses them.

    Parameters
    ----------
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The covariates. The columns of a frame keep their dtypes, including categories and text.
    y : target of shape (n_assets,)
        The outcomes.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    DataFrame
        The columns of `X`, then ``time`` and ``event``; ``entry`` under left truncation, and
        ``weight`` if there are weights.

    Examples
    --------
    >>> import gridsurv as gs
    >>> list(lifelines_frame(*gs.datasets.load_breakers()))
    ['time', 'event', 'entry']
    """
    records, weights = read_outcomes(y, sample_weight, "lifelines")
    check_same_rows(X=X, y=y)
    frame = named_columns(X, len(records))
    added = {"time": records.time, "event": records.event}
    added |= {"entry": records.entry} if records.entry.any() else {}
    added |= {} if sample_weight is None else {"weight": weights}
    if taken := [name for name in added if name in frame]:
        raise InputError(f"X has a column {listing(taken)}, which the target needs. Rename it.")
    if (unused := weights == 0).any():
        rows = describe_rows(unused, labels_of(X, y))
        message = (
            f"Assets with no weight or no time under observation are left out: {rows}. They add "
            "nothing to a fit, and lifelines refuses them. Drop them first if the rows must line "
            "up with another table."
        )
        warn(message, DataQualityWarning, "rows_left_out", n_rows=int(unused.sum()))
    frame = frame.assign(**added)[~unused].reset_index(drop=True)
    frame.attrs[_ROLES] = {role: name if name in added else None for role, name in _USUAL.items()}
    return frame


class LifelinesAdapter(Stored):
    """A gridsurv estimator or pipeline as a fitter for lifelines' ``k_fold_cross_validation``.

    Every column that is not named in ``fit`` is a covariate, apart from the ages at entry and the
    weights of :func:`lifelines_frame`. lifelines' own fitters must be told of those two, as in
    ``fitter_kwargs={"entry_col": "entry"}``, so the adapter warns if it had to find them itself.

    Parameters
    ----------
    model : estimator
        A lifetime estimator, or a pipeline or search that ends in one. Each fit is of a clone.

    Attributes
    ----------
    model_ : estimator
        The last fit.

    See Also
    --------
    lifelines_frame : Makes the frame that lifelines' functions take.
    gridsurv.LifelinesEstimator : The reverse: a lifelines fitter as a gridsurv estimator.

    References
    ----------
    - Davidson-Pilon, C. (2019), "lifelines: survival analysis in Python", *Journal of Open Source
      Software* 4(40), 1317.

    Examples
    --------
    >>> import gridsurv as gs
    >>> frame = lifelines_frame(*gs.datasets.load_breakers())
    >>> fitter = LifelinesAdapter(gs.WeibullAFT()).fit(frame, "time", "event", entry_col="entry")
    >>> round(fitter.score(frame), 3)
    -0.296
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def __repr__(self) -> str:
        return f"LifelinesAdapter({self.model!r})"

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: Any,
        event_col: Any = None,
        *,
        entry_col: Any = None,
        weights_col: Any = None,
    ) -> Self:
        """Fit a clone of `model`, with the arguments of a lifelines fitter.

        Parameters
        ----------
        df : DataFrame
            One row per asset, as from :func:`lifelines_frame`.
        duration_col : str
            The column of ages at failure or censoring.
        event_col : str, optional
            The column that marks failures. By default all assets failed.
        entry_col : str, optional
            The column of ages at entry. By default it is ``"entry"``, if there is one.
        weights_col : str, optional
            The column of counts of identical assets. By default it is ``"weight"`` or
            ``"weights"``, unless :func:`lifelines_frame` had that among the covariates.

        Returns
        -------
        self
            The fitted estimator.
        """
        named = duration_col, event_col, entry_col, weights_col
        entry_col = _find_column(df, "entry_col", named) if entry_col is None else entry_col
        weights_col = _find_column(df, "weights_col", named) if weights_col is None else weights_col
        self._columns = duration_col, event_col, entry_col, weights_col
        X, y, weights = self._split(df)
        self.model_ = fit_weighted(clone(self.model), X, y, weights)
        return self

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """Score the last fit on a frame. Higher is better.

        Parameters
        ----------
        df : DataFrame
            One row per asset, with the columns that were given to :meth:`fit`.
        scoring_method : {"log_likelihood", "concordance_index"}, default="log_likelihood"
            The log-likelihood is the mean per asset. To be comparable with that of lifelines'
            fitters, the concordance ignores entry and weights. :func:`concordance_index` uses both.

        Returns
        -------
        float
            The score that `scoring_method` names.
        """
        check_choice(scoring_method, "scoring_method", ("log_likelihood", "concordance_index"))
        if not hasattr(self, "model_"):
            raise NotFittedError("This LifelinesAdapter is not fitted yet. Call fit first.")
        X, y, weights = self._split(df)
        if scoring_method == "log_likelihood":
            return scorer("log_likelihood")(self.model_, X, y, weights)
        return concordance_index(y[["event", "time"]], predict_lifetimes(self.model_, X))

    def _split(self, df: pd.DataFrame) -> tuple[pd.DataFrame, Target, Any]:
        """The covariates, the target and the weights in `df`."""
        named = [name for name in self._columns if name is not None]
        require_columns(df, named, "df")
        time, event, entry, weights = (None if n is None else df[n] for n in self._columns)
        return df.drop(columns=named), make_target(time, event, entry=entry), weights


def _find_column(df: pd.DataFrame, role: str, named: tuple[Any, ...]) -> Any:
    """The column that has the `role` of entry or weights although the caller did not say so."""
    usual, known = _USUAL[role], df.attrs.get(_ROLES)
    names = [usual, f"{usual}s"] if known is None else [known[role]]
    if (name := next((n for n in names if n in df and n not in named), None)) is not None:
        meaning = "ages at entry" if role == "entry_col" else "counts of identical assets"
        message = (
            f"The column {name!r} is taken to hold {meaning}, but lifelines' own fitters would "
            f"take it for a covariate. Pass fitter_kwargs={{{role!r}: {name!r}}}, or rename the "
            "column if it is a covariate."
        )
        warn(message, DataQualityWarning, f"{usual}_as_covariate", column=name)
    return name
