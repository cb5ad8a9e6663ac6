# The arguments of solvers.Links.
loss: 0.0
delay: 0
awake: 1.0
seed: ${seed}
burst: 1
quantum: 0.0
cycle: 1
down: []
switching: 1
resend: null
