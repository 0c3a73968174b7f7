"""From the columns of a file to a register, a log of conditions or a ledger."""

from gridsurv.io.readers._assets import Assets, late_records_warning, read_assets
from gridsurv.io.readers._conditions import read_conditions
from gridsurv.io.readers._ledger import read_ledger
