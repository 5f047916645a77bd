"""What a run has seen: its state, and the schedules, monitors and result that read it."""
