"""`Model`, and the route that its solves share with those of an `Agent`.

1. `compilations.py` compiles each form of the model when it is first needed.
2. `plan.py` turns the model's facts and the options into a list of attempts.
3. `route.py` makes those attempts, and centres the model if its answer fails the final test.
4. `whole.py` makes one attempt on a whole model, and has `verdict.py` write back and test it.
"""
