"""The GPU back end, which turns the stencils into CUDA C. Read it in this order:

layout.py      how a grid, its sources and its receivers lie in the GPU's memory
passes.py      which stencils can share one pass through memory
source.py      the code generator, from those stencils to a kernel
common.cu      the kernels for sources, receivers and ghost slabs
launcher.py    the CUDA graph that takes several shots through their steps
groups.py      how the shots of several threads meet for one launch
propagator.py  the object that owns one shot's arrays
device.py      the only module that touches CuPy, which it imports once a GPU is asked for
self_test.py   a comparison with the CPU, before a GPU is trusted
"""
