# @package _global_
defaults:
  - /exp@parts.fig2: fig2
  - /exp@parts.gain: gain
  - /exp@parts.choices: choices
  - /exp@parts.theorem: theorem
  - /exp@parts.stepsizes: stepsizes
  - /exp@parts.compare: compare
  - /exp@parts.equality: equality
  - _self_

name: claims
# These two vary Fig. 2, so they start from its settings.
parts:
  gain: &from_fig2
    game: ${parts.fig2.game}
    network: ${parts.fig2.network}
    alphas: ${parts.fig2.alphas}
    beta: ${parts.fig2.beta}
    gamma: ${parts.fig2.gamma}
    c: ${parts.fig2.c}
    nu: ${parts.fig2.nu}
    sigma: ${parts.fig2.sigma}
  choices: *from_fig2
