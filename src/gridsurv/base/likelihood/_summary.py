"""The table of estimates that ``summary`` returns."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from gridsurv._typing import Bools, Floats
from gridsurv._validation import check_level


def wald_summary(
    names: list[str],
    values: Floats,
    errors: Floats,
    logged: Bools,
    level: float,
    freedom: float = np.inf,
) -> pd.DataFrame:
    """The table of ``summary``. Rows marked `logged` arrive as logs, and are symmetric there."""
    share = (1 + check_level(level)) / 2
    margin = errors * (ndtri(share) if np.isinf(freedom) else stdtrit(freedom, share))
    with np.errstate(over="ignore", invalid="ignore"):
        estimate, lower, upper = (
            np.where(logged, np.exp(v), v) for v in (values, values - margin, values + margin)
        )
        errors = np.where(logged & np.isfinite(errors), estimate * errors, errors)
    columns = {"estimate": estimate, "std_error": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


class _CaptionedFrame(pd.DataFrame):
    """A frame that prints ``attrs["caption"]`` below itself. Its labels and values are as usual."""

    @property
    def _constructor(self) -> type:
        return _CaptionedFrame

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.attrs.get('caption', '')}".rstrip("\n")

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and f"{html}<p>{escape(self.attrs.get('caption', ''))}</p>"

    def __reduce__(self) -> Any:
        return pd.DataFrame, (), self.__getstate__()


def captioned(
    table: pd.DataFrame, names: list[str], effect: str, categories: dict[str, list[Any]]
) -> pd.DataFrame:
    """The summary, with a statement of what its covariates' rows mean, and with ``attrs``."""
    references = {name: str(levels[0]) for name, levels in categories.items()}
    if names:
        sign = " (positive means faster ageing)" * (effect == "acceleration")
        against = "".join(f" The reference is {n}[{level}]." for n, level in references.items())
        table = _CaptionedFrame(table)
        table.attrs["caption"] = f"Each covariate's row is its {effect}{sign}.{against}"
    table.attrs.update(covariates=names, effect=effect, reference_levels=references)
    return table
