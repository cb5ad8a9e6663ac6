"""The last step of the compiler, which makes a game of a reduced `Problem`."""
