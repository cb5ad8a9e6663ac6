# @package _global_
defaults:
  - claims
  - /exp@parts.fig1: fig1
  - /exp@parts.printed: printed
  - /exp@parts.topology: topology
  - /exp@parts.scaling: scaling
  - /exp@parts.robustness: robustness
  - _self_

name: all
