"""The benchmark: its families, protocol, tuning, contract and leaderboard."""
