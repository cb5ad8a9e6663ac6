"""What an experiment returns, and how that is written."""
