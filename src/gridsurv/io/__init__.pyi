from .parsing import Account as Account
from .parsing import BadRowsError as BadRowsError
from .readers import Assets as Assets
from .readers import read_assets as read_assets
from .readers import read_conditions as read_conditions
from .readers import read_ledger as read_ledger
