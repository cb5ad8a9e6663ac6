"""One run, and the cache of finished ones."""
