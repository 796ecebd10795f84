// The kernels that are the same for every physics. source.py fills in the constants.
//
// One launch serves several shots. Each has a row in the table `shots`, with its counts and the
// addresses of its arrays. The time step is *first_step + step_offset. No argument of a kernel thus
// depends on the shot, the model or the time, and one CUDA graph serves them all.

typedef $real real;
typedef long long entry;
// Left to choose the blocks per multiprocessor, the assembler spills registers to fit more.
#define KERNEL extern "C" __global__ void __launch_bounds__($threads, $blocks)
#define ARRAY(type, column) ((type*)shot[column])

enum { $columns, COLUMNS };

// Return the optional tasks of a step, which has none without a snapshot.
__device__ inline int tasks_of(const entry* shot, int step)
{
    return ARRAY(const int, SNAPSHOT_INDICES)[step] < 0 ? 0 : (int)shot[TASKS];
}

// Return the address of a store at a step. The two time levels change places at each step.
__device__ inline real* store_of(const entry* shot, int store, int step)
{
    const int* indices = ARRAY(const int, SNAPSHOT_INDICES);
    if (store == SNAPSHOT) return ARRAY(real, SNAPSHOT) + indices[step] * shot[SNAPSHOT_SIZE];
    if (store == NOW || store == MEMORY_SUM) return ARRAY(real, store + (step & 1));
    if (store == OLD || store == OLD_MEMORY_SUM) return ARRAY(real, store - (step & 1));
    return ARRAY(real, store);
}

// Return whether a cell lies within the active region. The spans are
// [epoch, block along z, block along y, (first, end)], in units of $vector cells along x.
__device__ inline bool is_active(
    const entry* shot, int column, int step, int z, int y, int x, int nz, int ny)
{
    const int slabs = (nz + $block - 1) / $block, rows = (ny + $block - 1) / $block;
    const int epoch = ARRAY(const int, EPOCHS)[step];
    const int* span = ARRAY(const int, column);
    span += 2 * ((epoch * slabs + z / $block) * rows + y / $block);
    return x / $vector >= span[0] && x / $vector < span[1];
}

// Inject the sources, interpolate the wavefield over each segment of the receivers' weights, and
// sum the segments of the step before into the traces. No thread writes what another touches.
KERNEL points(
    const entry* shots, const int* first_step, int step_offset, int point_threads, int nz, int ny)
{
    const entry* shot = shots + blockIdx.z * COLUMNS;
    const int thread = blockIdx.x * blockDim.x + threadIdx.x, step = *first_step + step_offset;
    const int cells = shot[CELLS], segments = shot[SEGMENTS], channels = shot[CHANNELS];

    for (int channel = thread; channel < channels && step > 0 && step <= shot[STEPS];
         channel += point_threads) {
        const real* samples = ARRAY(const real, SAMPLES) + (entry)(~step & 1) * segments;
        const int* starts = ARRAY(const int, CHANNEL_STARTS) + channel;
        real sum = 0;
        for (int segment = starts[0]; segment < starts[1]; ++segment) sum += samples[segment];
        ARRAY(real, TRACES)[(entry)(step - 1) * channels + channel] = sum;
    }
    if (step >= shot[STEPS]) return;

    for (int segment = thread; segment < segments; segment += point_threads) {
        const real* now = store_of(shot, NOW, step);
        now += ARRAY(const entry, SEGMENT_ADDRESSES)[segment];
        real sum = 0;
        for (int k = 0; k < $segment; ++k)
            sum += ARRAY(const real, SEGMENT_WEIGHTS)[(entry)k * segments + segment] * now[k];
        ARRAY(real, SAMPLES)[(entry)(step & 1) * segments + segment] = sum;
    }

    const real* forcing = ARRAY(const real, FORCING) + step * shot[SOURCE_CHANNELS];
    real* old = store_of(shot, OLD, step);
    for (int cell = thread; cell < cells; cell += point_threads) {
        const int* position = ARRAY(const int, CELL_POSITIONS) + cell;
        const int z = position[0], y = position[cells], x = position[2 * cells];
        if (!is_active(shot, UPDATED_SPANS, step, z, y, x, nz, ny)) continue;
        const int* starts = ARRAY(const int, CELL_STARTS) + cell;
        real sum = 0;
        for (int term = starts[0]; term < starts[1]; ++term)
            sum += ARRAY(const real, TERM_WEIGHTS)[term]
                * forcing[ARRAY(const int, TERM_CHANNELS)[term]];
        const entry at = ARRAY(const entry, CELL_ADDRESSES)[cell];
        old[at] += sum;
        if (tasks_of(shot, step) & $image_masses)
            ARRAY(real, MASS_IMAGE)[at] += sum * store_of(shot, SNAPSHOT, step)[at];
    }
}

// Fill the ghost slabs of a graded grid, with a thread for each of their cells. A job fills one
// slot of one slab. A run is the first source, the first weight and the count for one target node.
KERNEL fill_ghosts(
    const entry* shots, const int* first_step, int step_offset,
    const int* ghost_jobs, int job_count, const int* ghost_runs, const real* ghost_weights,
    int width, int rows, int halo)
{
    const entry* shot = shots + blockIdx.z / job_count * COLUMNS;
    const int* job = ghost_jobs + blockIdx.z % job_count * 9;
    const int store = job[0], slots = job[1], slot = job[2], source = job[3], target = job[4];
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y;
    const int step = *first_step + step_offset;
    if (step >= shot[STEPS] || y >= job[6] - job[5] || x >= job[8] - job[7]) return;
    if (store == SNAPSHOT && !(tasks_of(shot, step) & $image_moduli)) return;

    real* values = store_of(shot, store, step) + slot * width;
    const int *along_y = ghost_runs + 3 * (job[5] + y), *along_x = ghost_runs + 3 * (job[7] + x);
    real sum = 0;
    for (int j = 0; j < along_y[2]; ++j) {
        const real* row = values + ((entry)(source + halo) * rows + along_y[0] + j) * slots * width;
        real in_row = 0;
        for (int i = 0; i < along_x[2]; ++i)
            in_row += ghost_weights[along_x[1] + i] * row[along_x[0] + i];
        sum += ghost_weights[along_y[1] + j] * in_row;
    }
    values[((entry)(target + halo) * rows + y) * slots * width + x] = sum;
}

// Move on to the next group of steps.
KERNEL count_steps(int* first_step, int step_offset)
{
    if (threadIdx.x == 0) *first_step += step_offset;
}
