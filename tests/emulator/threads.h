// What CUDA C needs in order to run on a CPU, one thread after another.

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

#define __global__ __attribute__((visibility("hidden")))
#define __device__
#define __launch_bounds__(threads, blocks)

struct Dimensions { unsigned x, y, z; };
static thread_local Dimensions blockIdx, blockDim, threadIdx;

template <class Work> static void each(Dimensions size, bool reversed, Dimensions& at, Work work)
{
    for (unsigned z = 0; z < size.z; ++z)
        for (unsigned y = 0; y < size.y; ++y)
            for (unsigned x = 0; x < size.x; ++x) {
                at = reversed ? Dimensions{size.x - 1 - x, size.y - 1 - y, size.z - 1 - z}
                              : Dimensions{x, y, z};
                work();
            }
}

template <class Kernel> static void run(const Dimensions* geometry, bool reversed, Kernel kernel)
{
#if defined(__SSE__)
    const unsigned flags = _mm_getcsr();
    _mm_setcsr(flags | 0x8040);  // CuPy compiles with -ftz=true
#endif
    blockDim = geometry[1];
    each(geometry[0], reversed, blockIdx, [&] { each(blockDim, reversed, threadIdx, kernel); });
#if defined(__SSE__)
    _mm_setcsr(flags);
#endif
}
