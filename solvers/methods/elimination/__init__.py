"""What the Newton methods share: each player eliminates its own variables and rows."""
