"""From the columns of a file to a register, a log of conditions or a ledger."""
