"""The two judges of an answer: the final test of every solve, and `verify`."""
