"""First, rows: the check of a table, its distinct rows, and their nearest neighbours."""
