"""A process that holds only its own players.

Its model has one more player, the stand-in, whose variables are the other processes' parts of the
totals. The compiler, the plan and the run loop of a `Model` then serve. `Agent.solve` goes so:

1. `announcement.py` and `declaration.py`: the processes compare what is public.
2. `local.py` and `games.py`: each compiles its own model, with the constraints of `shared.py`.
3. `setup.py` and `placement.py`: a few sums over the links give the facts for the plan and the
   agreed constants, and each process makes the `Block` of its players.
4. `host.py` makes the plan's runs. `monitor.py` adds the certificate to the method's messages,
   and `referee.py` rules on it.
"""
