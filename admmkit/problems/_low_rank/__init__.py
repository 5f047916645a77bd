"""What robust PCA and completion are made of: their base, and the stages that find a start."""
