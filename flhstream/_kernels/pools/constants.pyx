# The constants of a pool of experts. docs/algorithms.md explains the design.
# Uses no other part.

cdef enum:
    N_POOLS = 3
    N_VECTORS = 4  # weight vectors over each pool
    N_MEMBERS = (1 + N_POOLS) * N_VECTORS  # exact: the simple predictors have a group too

# The least share that each weight vector gives a newcomer. FLH's own 1/t applies when larger.
cdef double[N_VECTORS] LEAST_SHARES = [0.0, 0.003, 0.05, 0.5]
cdef const double SLOW_LEARNING_RATE = 0.25  # of every other weight vector, and of those on top
cdef const double LEAST_CURVATURE = 0.005  # of the log loss, which keeps a Newton step in bounds
cdef const double ABSURD_LOGIT = 100.0  # that one of a newcomer's slopes would add to the last row
