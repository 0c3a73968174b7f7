"""From the columns of a file to a register, a log of conditions or a ledger."""

from ._assets import read_assets
from ._conditions import read_conditions
from ._ledger import read_ledger
from ._register import Assets, are_tags, late_records_warning
from ._tags import is_temperature, scale_conflict, temperature_scale
