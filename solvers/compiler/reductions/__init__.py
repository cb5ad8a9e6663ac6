"""The reductions, each of which turns a `Problem` into an equivalent simpler one."""
