"""The CPU back end, which compiles the stencils with numba. Read it in this order:

layout.py         how a grid lies in memory
time_tiling.py    the order in which cells and time steps are visited
loop.py           the compiled time loop
propagator.py     the object that owns the arrays and calls that loop
vectorise.py      the code generator: the loops over slabs and rows
row_code.py       the code generator: from a stencil to LLVM's vector instructions
tuning.py         the choice of the tiles, and of the form of that code
ghost_exchange.py the resampling between the levels of a graded grid
zone_table.py     which variant of a stencil each cell takes
point_weights.py  the interpolation weights of sources and receivers
buffer_pool.py    the reuse of arrays from one simulation to the next
primitives.py     machine operations that numba does not offer
stability.py      the largest stable time step
"""
