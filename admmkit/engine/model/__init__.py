"""What a model is: its statement, its points, and the iterates of a run."""
