"""Forward, adjoint and Born (tangent) simulation of whole surveys.

`Solver` is the interface. The modules behind it are private, and fall into six groups.

From a model to the kernels' coefficients::

    numerics, grid              the grid and the time step
    spacing, contrasts          the cell sizes that dispersion and sharp contrasts allow
    cell_sizes, coarsening      those limits at each depth, and the cheapest grid within them
    absorbing                   the thickness of the absorbing layers
    medium, averaging           the cell averages, and the chain rule back to the model
    attenuation                 constant Q, by relaxation mechanisms and memory variables
    curvilinear, fluid_solid    topography, and fluid-solid interfaces

Sources and receivers::

    placement, terms            where they may lie, and what they apply or record
    points, interpolation       their weights between the nodes
    hydrophones, sea_floor      pressure, and points near a fluid-solid interface

One shot::

    propagation, backend        one wavefield on the CPU or a GPU
    time_dispersion             the removal of the time stepping's error
    active_region               the cells that can be skipped
    simulation                  the seismograms, the gradient images and the illumination
    checkpointing               the Revolve schedule, which `memory_budget` sizes
    source_gradients, snapshots the derivatives by the source, and pictures of the wavefield

Many shots::

    simulator, tasks            batches of shots, and what a worker does with each
    resources, workers          the division of the machine, and the workers' lifetime
    shot_groups, gpu_check      several shots at once on a GPU, and its comparison with the CPU
    summation, result_cache     the reproducible sum, and the results that survive a crash

One shot on several MPI ranks::

    grid_part                   the columns that one rank holds
    divided, rank_placement     the jobs that ranks run, and the nodes and cores that they get

The interfaces to other code::

    adjoint_sources             what a misfit has to provide
    operators, differentiable   SciPy's linear operators, and PyTorch and JAX
"""

from seistomo.solver.gpu_check import GpuComparison, check_gpu
from seistomo.solver.snapshots import Snapshots
from seistomo.solver.solver import Solver
from seistomo.solver.source_gradients import InitialGradient, SourceGradient

__all__ = ["GpuComparison", "InitialGradient", "Snapshots", "Solver", "SourceGradient", "check_gpu"]
