"""Finite-difference stencils, and the back ends that run them. Private to seistomo.

This package steps a wavefield through time. It knows no files, units or seismograms.

The discrete equation
---------------------
Every physics has the form m u'' = div(c strain(u)) + f. On a staggered grid, one time step is

    M (u[n+1] - 2 u[n] + u[n-1]) / dt^2 + C (u[n] - u[n-1]) / dt = -K u[n] + f[n],    K = D^T c D.

M is the diagonal mass matrix, D takes the strain, c holds the moduli, and C is the damping of the
absorbing layers. K and C are symmetric, so the adjoint wavefield takes the very same step.

Each stencil is written once, as a symbolic expression. Three back ends evaluate or compile it.

Where to read
-------------
The numerical method, in this order:

    equations.py         the strains and the stress law of each wave equation
    differences.py       staggered differences; the free surface, by summation by parts
    axis.py              the banded operators along one axis; the absorbing layers
    expression.py        the symbolic language of the stencils, and the arrays that they act on
    scheme.py            the options that select a kernel, and the grid that it runs on
    axis_stencils.py     differences and interpolations along one axis, as expressions
    stencils.py          one time step; free slip at a fluid-solid interface; the imaging conditions
    memory_variables.py  attenuation
    curvilinear.py       the further operators that topography needs
    centred_strains.py   the strains at the nodes that a tilted symmetry axis needs
    sphere.py            the scale factors and the curvature terms of a chunk of a sphere
    levels.py            a graded grid, whose cells grow with depth
    ghosts.py            the symmetric coupling of its levels
    tangent.py           the tangent-linear (Born) scheme

What the back ends share:

    propagator.py        the interface that the solver calls
    coefficients.py      the material coefficients on the grid
    tasks.py             the order of the stencils; snapshots, gradient images and illumination
    variants.py          each stencil, specialised to the interior and to the boundaries
    active_rows.py       the cells that may be skipped at each time

The back ends, of which the first is the shortest and defines what the others must compute:

    reference.py         plain NumPy
    cpu/                 numba, with explicit vectors and time tiling; the stability limit
    cuda/                generated CUDA C, through CuPy

Conventions
-----------
Arrays are ordered [z, (y), x], and z points down. A *row* is a line of cells along x, and a *slab*
is all the rows at one z. The back ends sweep along z and vectorise along x.

A *store* is one of a propagator's named arrays, such as the wavefield or the stress. It has a
*slot* for each component.
"""
