"""What any long computation needs: threads, workers, memory, progress, checkpoints, safe files."""
