"""Last, labels: for the rows of an embedding, and for new rows."""
