"""From the columns of a file to a register, a log of conditions or a ledger."""

from ._assets import read_assets
from ._conditions import read_conditions
from ._ledger import read_ledger
from ._register import Assets, late_records_warning
