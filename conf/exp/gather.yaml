# @package _global_
name: gather
# The folder that a sweep (-m) wrote.
sweep: ???
# The swept key along the x axis; null is the first whose values are numbers.
x: null
# The metric to draw, or a list of them; null is all.
y: null
