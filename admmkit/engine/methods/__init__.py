"""How one solve steps."""
