# @package _global_
defaults:
  - /exp@parts.fig1: fig1
  - /exp@parts.fig2: fig2
  - /exp@parts.printed: printed
  - /exp@parts.theorem: theorem
  - /exp@parts.stepsizes: stepsizes
  - /exp@parts.topology: topology
  - /exp@parts.compare: compare
  - /exp@parts.equality: equality
  - /exp@parts.scaling: scaling
  - /exp@parts.robustness: robustness
  - _self_

name: all
