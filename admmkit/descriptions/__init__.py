"""What sets each cluster apart, in the names and units of the data."""
