"""The methods, a file for each family, and their catalogue. Nothing here imports mpi4py.

The recursions are written for all m nodes at once. A capital such as X has a row for each node, and a node's code holds
its own row, x. W is the matrix of mixing weights, and Lap = I - W. A product with either takes one round, and `lo` and
`hi` are the extreme eigenvalues of Lap that are not 0. f_i is node i's function, with the smoothness L and the strong
convexity mu. It has about n terms, whose mean smoothness is L-bar. g is an unbiased estimate of its gradient.
"""
