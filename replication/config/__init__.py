"""From the command line and the config to objects."""
