from .parsing._account import Account as Account
from .parsing._account import BadRowsError as BadRowsError
from .readers._assets import Assets as Assets
from .readers._assets import read_assets as read_assets
from .readers._conditions import read_conditions as read_conditions
from .readers._ledger import read_ledger as read_ledger
