"""First, rows: checked once, told from their copies, and searched for neighbours."""
