"""The GPU driver. Only `device` touches CuPy, and only once a GPU is asked for."""
