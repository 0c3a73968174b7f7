from ._account import Account as Account
from ._account import BadRowsError as BadRowsError
from ._assets import Assets as Assets
from ._assets import read_assets as read_assets
from ._conditions import read_conditions as read_conditions
from ._ledger import read_ledger as read_ledger
