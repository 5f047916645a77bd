"""When a run ends, and what may be claimed of its answer."""
