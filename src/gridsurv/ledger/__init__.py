"""A fleet known only by its yearly totals."""

from gridsurv.ledger._ledger import FleetLedger

__all__ = ["FleetLedger"]
