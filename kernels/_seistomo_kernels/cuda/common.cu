// The kernels that are the same for every physics. source.py fills in the constants.
//
// The step is *clock + ahead, so that one graph of launches serves many stretches of time.

typedef $real real;
// Left to choose the blocks that share a processor, the assembler spills registers to fit more.
#define KERNEL extern "C" __global__ void __launch_bounds__($threads, $blocks)

// A window is [epoch, block along z, block along y, (first, end)], in spans of cells along x.
__device__ inline bool is_quiet(const int* window, int epoch, int z, int y, int x, int nz, int ny)
{
    const int slabs = (nz + $block - 1) / $block, rows = (ny + $block - 1) / $block;
    window += 2 * ((epoch * slabs + z / $block) * rows + y / $block);
    return x / $span < window[0] || x / $span >= window[1];
}

// Each thread owns one cell and adds up all that is injected there, so none races another.
KERNEL inject(
    real* old, real* masses, const real* snapshot, const real* forcing, int source_channels,
    int cells, const long long* cell_addresses, const int* cell_places, const int* cell_firsts,
    const int* term_channels, const real* term_weights,
    const int* own, const int* epochs, const int* slots, const int* clock, int ahead,
    long long snapshot_size, int nz, int ny, int imaging)
{
    const int cell = blockIdx.x * blockDim.x + threadIdx.x, step = *clock + ahead;
    if (cell >= cells) return;
    const int* place = cell_places + cell;
    if (is_quiet(own, epochs[step], place[0], place[cells], place[2 * cells], nz, ny)) return;

    forcing += (long long)step * source_channels;
    real sum = 0;
    for (int term = cell_firsts[cell]; term < cell_firsts[cell + 1]; ++term)
        sum += term_weights[term] * forcing[term_channels[term]];
    const long long at = cell_addresses[cell];
    old[at] += sum;
    if (imaging) masses[at] += sum * snapshot[slots[step] * snapshot_size + at];
}

KERNEL sample(
    const real* now, real* samples,
    int segments, const long long* segment_addresses, const real* segment_weights)
{
    const int segment = blockIdx.x * blockDim.x + threadIdx.x;
    if (segment >= segments) return;
    now += segment_addresses[segment];
    real sum = 0;
    for (int k = 0; k < $segment; ++k)
        sum += segment_weights[(long long)k * segments + segment] * now[k];
    samples[segment] = sum;
}

KERNEL record(
    const real* samples, real* traces, int channels, const int* channel_firsts,
    const int* clock, int ahead)
{
    const int channel = blockIdx.x * blockDim.x + threadIdx.x, step = *clock + ahead;
    if (channel >= channels) return;
    real sum = 0;
    for (int segment = channel_firsts[channel]; segment < channel_firsts[channel + 1]; ++segment)
        sum += samples[segment];
    traces[(long long)step * channels + channel] = sum;
}

KERNEL tick(int* clock, int ahead)
{
    if (threadIdx.x == 0) *clock += ahead;
}
