"""Fifth, the choice among graphs, and of tau and the number of clusters."""
