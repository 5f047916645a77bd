"""The parts of `Composite`: its statement, its scaling, its x-steps and its compiled method."""
