"""The stored format of checkpoints, results and models: one codec, and the migrations."""
