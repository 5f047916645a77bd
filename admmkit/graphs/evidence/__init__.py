"""Fourth, the evidence for clusters: a test against data that have none."""
