"""What the user is told: progress, the summary and the verdict."""
