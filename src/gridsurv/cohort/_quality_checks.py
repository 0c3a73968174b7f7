"""Checks for patterns in yearly totals that suggest incomplete records and would bias a fit."""

import numpy as np
import pandas as pd

_OPENING_BALANCE = 5.0  # times the greatest amount in any of the next ten years
_EARLIER_ROWS = (
    "add a row for each earlier year, with what was installed then (an estimate will do) and no "
    "failure count. Otherwise old stock counts as young, and forecasts and plans come out too low."
)


def check_totals(totals: pd.DataFrame, installed: str, failures: str) -> dict[str, str]:
    """The messages to warn with, by code. `installed` and `failures` name the user's columns."""
    totals = totals[totals["installed"].cumsum() > 0]
    known = totals[totals["failures"].notna() & (totals["in_service"] > 0)]
    older_stock = _opening_balance(totals, installed) or _early_failures(totals, known, failures)
    found = {
        "missing_older_stock": older_stock,
        "unrecorded_early_years": _leading_zeros(known, failures),
        "incomplete_year": _final_drop(totals, known, failures),
    }
    return {code: message for code, message in found.items() if message}


def _opening_balance(totals: pd.DataFrame, name: str) -> str | None:
    """A first amount so large that it is probably all the stock of earlier years."""
    first, later = totals["installed"].iloc[0], totals["installed"].iloc[1:11]
    # One vintage that is only topped up now and then is a real fleet.
    steady = len(later) >= 3 and (later > 0).mean() > 0.5
    if not steady or first < max(_OPENING_BALANCE * later.max(), totals["installed"].sum() / 10):
        return None
    return (
        f"{name} is {first:g} in {totals['year'].iloc[0]}, and at most {later.max():g} in the next "
        f"{len(later)} years. If that is all that was in service by then, {_EARLIER_ROWS}"
    )


def _early_failures(totals: pd.DataFrame, known: pd.DataFrame, name: str) -> str | None:
    """A failure rate in the first year that is far above that of the last three."""
    first, later = totals.iloc[0], known.iloc[-3:]
    expected = first["in_service"] * later["failures"].sum() / later["in_service"].sum()
    if not first["failures"] >= max(10, 3 * expected + 3 * np.sqrt(expected)):
        return None
    return (
        f"{name} is {first['failures']:g} in {first['year']:.0f}, the ledger's first year, which "
        f"is far more for the amount in service than in its last years. If older stock was in "
        f"service, {_EARLIER_ROWS}"
    )


def _leading_zeros(known: pd.DataFrame, name: str) -> str | None:
    """Years of zero counts and then a jump, as when 0 stands for "not recorded"."""
    years, counts = known["year"].to_numpy(), known["failures"].to_numpy()
    first = int(np.argmax(counts > 0))
    if first < 5 or counts[first] < max(10, 0.7 * counts[first : first + 3].mean()):
        return None
    return (
        f"{name} is 0 until {years[first - 1]}, and then {counts[first]:g} at once. If the "
        "records begin there, leave the earlier counts missing: 0 says that nothing failed."
    )


def _final_drop(totals: pd.DataFrame, known: pd.DataFrame, name: str) -> str | None:
    """A last count under half of those before, which neither chance nor removals explain."""
    years, counts = known["year"].to_numpy(), known["failures"].to_numpy()
    least, recent = counts[-4:-1].min(), totals[totals["year"] > years[-2]]
    steady = recent["removed"].sum() < 0.05 * known["in_service"].iloc[-1]
    if len(counts) <= 3 or not steady or counts[-1] >= min(least / 2, least - 3 * np.sqrt(least)):
        return None
    return (
        f"{name} drops to {counts[-1]:g} in {years[-1]}, from {least:g} or more in the three "
        "counts before. If that year is incomplete, leave its count missing, or the forecast "
        "will be too low."
    )
