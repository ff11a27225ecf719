"""What can be said of a finished clustering: checks, stability, enrichment and the summary."""
