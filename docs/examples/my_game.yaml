# Two growers share a road. The gradients of their costs are M x + q, and A x <= b.
dims: [1, 1]
M: [[4, 1], [1, 4]]
q: [-11, -8]
A: [[1, 1]]
b: [3]
lower: 0
