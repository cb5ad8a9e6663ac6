"""A process that holds only its own players.

Its model has one more player, the stand-in, whose variables are the other processes' parts of the
totals. The usual compiler then serves. The steps of `Agent.solve` are:

1. `declaration.py`: the processes compare what is public, and refuse what does not fit.
2. `local.py`: each compiles its own model, with the shared constraints of `shared.py`.
3. `setup.py` and `placement.py`: a few sums over the links give the agreed constants, and each
   process makes the `Block` of its players.
4. `run.py`: the method runs, and `monitor.py` adds the certificate to its messages.
"""
