"""What every layer shares: errors, formulas, storage, and the grid that a problem is posed on."""
