"""What asv tracks from commit to commit. All the data is synthetic or bundled."""
