"""The only code that knows about subclasses of `ADMMProblem`: what they wrote, in what form."""
