# @package _global_
name: rerun
# The record of an earlier job, such as figures/fig2.json.
record: ???
# Two numbers agree if they differ by at most this share.
tolerance: 0.01
# How many processes share the work, where the experiment has a choice; null is one for each core.
jobs: null
# For a benchmark: false also repeats the results that ship with the package, which takes hours.
shipped: true
# A repeated run takes nothing from the cache, unless you name one.
cache: null
