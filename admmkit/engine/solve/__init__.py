"""A solve from end to end: its stages, the one loop, and its checkpoint."""
