"""Running a job's chains: side by side, saved as they go, until precise, here or on a cluster."""
