"""General laws over time.

`solve` chooses between `dense`, which has a table of the kernel, and `matrix_free`. Both take the
Galerkin steps of `step_control`, and find their errors by `passes`. Where fixed times have too many
sums for those steps, `dense` gives its table to `fourier`.
"""
