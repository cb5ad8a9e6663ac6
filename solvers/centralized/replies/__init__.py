"""The search for a reply that is better than a player's part of a KKT point."""
