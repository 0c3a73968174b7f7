"""Which column plays which role, and what a register says has happened to each asset."""

from ._assembly import read_register
from ._outcomes import (
    read_states,
    warn_of_exits_as_failures,
    warn_of_no_failures,
    warn_of_removed_in_service,
)
from ._overlooked import (
    POSSIBLE_NAMES,
    may_be_exit,
    may_be_status,
    may_have_role,
    warn_of_possible_roles,
)
from ._register_roles import SIMILAR_NAMES, USUAL_NAMES
from ._roles import (
    IDENTIFIER,
    SERIES,
    SYSTEM_IDENTIFIER,
    ColumnRoles,
    dated_names,
    holds_dates,
    in_thousands,
    join_identifiers,
    only,
    remark_in,
    states_measure,
)
from ._states import FAILED, REMOVED
from ._status import overrule_dates, set_planned_aside
