// Collaborative filtering of (colours, T, Y, X), with a block of 64 threads for each group and colour.
//
// The images are y[, d] for the hard threshold, and y, pilot[, d, d_pilot] for the Wiener filter.
// Patches are added up in 64-bit fixed point, so their order does not matter to the bits.

constexpr unsigned ALL = 0xffffffffu;
constexpr int PITCH = 9;  // With rows of 8 + 1, rows and columns both avoid bank conflicts.
constexpr real HALF_ROOT = 0.70710678118654752;
using Stage = real[KEPT][8 * PITCH];
using Group = real[KEPT];  // One coefficient of every member.

// The steps per unit of the sums of patches (0) and of weights (1). `peaks` has the greatest |y| and
// |d|. A pixel's sum may be 2²⁴ times the greatest term.
__device__ real resolution(const real* peaks, int sum) {
  const real of_d = max(peaks[1], real(sizeof(real) == 4 ? 1e-25 : 1e-250)), of_y = 1 + peaks[0];
  if (IMAGES == 4) return 0x1p38f / (sum ? of_d : of_d * of_y);
  return 0x1p38f / (sum ? 1 : IMAGES == 2 && !WIENER ? of_d : of_y);
}

__device__ void add(long long* sum, real value) {
  atomicAdd((unsigned long long*)sum, (unsigned long long)llrint(value));
}

template <bool FORWARDS> __device__ void transform(real (&line)[8]) {
  real out[8] = {};
#pragma unroll
  for (int n = 0; n < 64; n++) out[n / 8] += (FORWARDS ? FORWARD[n] : INVERSE[n]) * line[n % 8];
#pragma unroll
  for (int n = 0; n < 8; n++) line[n] = out[n];
}

template <bool FORWARDS> __device__ void transform_rows(Stage& stage, int size) {
  __syncthreads();
  for (int m = threadIdx.x / 8; m < size; m += 8) {
    real line[8], *row = stage[m] + threadIdx.x % 8 * PITCH;
#pragma unroll
    for (int k = 0; k < 8; k++) line[k] = row[k];
    transform<FORWARDS>(line);
#pragma unroll
    for (int k = 0; k < 8; k++) row[k] = line[k];
  }
  __syncthreads();
}

// Haar's wavelet across the members, from the GAP on. It is its own inverse, in the reverse order.
template <bool FORWARDS, int GAP = 1> __device__ void haar(Group& group, int size) {
  if constexpr (GAP < KEPT) {
    if (GAP >= size) return;
    if (!FORWARDS) haar<FORWARDS, 2 * GAP>(group, size);
#pragma unroll
    for (int m = 0; m < KEPT; m += 2 * GAP) {
      const real a = group[m], b = group[m + GAP];
      group[m] = HALF_ROOT * (a + b), group[m + GAP] = HALF_ROOT * (a - b);
    }
    if (FORWARDS) haar<FORWARDS, 2 * GAP>(group, size);
  }
}

__device__ __forceinline__ void analyse(
    Group& group, Stage& stage, const real* image, const long long* places, int size, int width) {
  __syncthreads();
  for (int m = threadIdx.x / 8; m < size; m += 8) {
    real line[8];
#pragma unroll
    for (int k = 0; k < 8; k++) line[k] = image[places[m] + k * width + threadIdx.x % 8];
    transform<true>(line);
#pragma unroll
    for (int k = 0; k < 8; k++) stage[m][k * PITCH + threadIdx.x % 8] = line[k];
  }
  transform_rows<true>(stage, size);
#pragma unroll
  for (int m = 0; m < KEPT; m++)
    group[m] = m < size ? stage[m][threadIdx.x / 8 * PITCH + threadIdx.x % 8] : 0;
  haar<true>(group, size);
}

__device__ real over_block(real value, real* halves) {
  for (int gap = 16; gap; gap /= 2) value += __shfl_xor_sync(ALL, value, gap);
  if (threadIdx.x % 32 == 0) halves[threadIdx.x / 32] = value;
  __syncthreads();
  return halves[0] + halves[1];
}

// The noise's standard deviation in this thread's coefficients: see `_deviations` in kernel.py.
// `table` is (2·frames + 1, 2·rows + 1, 2·columns + 1, 64), and `moves` has each member's offset.
__device__ void deviations_of(
    Group& out, const int (&moves)[KEPT][3], int size, const real* table, int frames, int rows,
    int columns) {
  const int pitch = 2 * columns + 1, area = (2 * rows + 1) * pitch;
  const real* centre = table + 64 * (frames * area + rows * pitch + columns) + threadIdx.x;
  for (int m = 0; m < KEPT; m++) out[m] = *centre;
  for (int gap = 1; gap < size; gap *= 2)
    for (int start = 0; start < size; start += 2 * gap) {
      real shared = 0;
      for (int a = start; a < start + gap; a++)
        for (int b = start + gap; b < start + 2 * gap; b++) {
          const int t = moves[a][0] - moves[b][0];
          const int y = moves[a][1] - moves[b][1];
          const int x = moves[a][2] - moves[b][2];
          if (t * t <= frames * frames && y * y <= rows * rows && x * x <= columns * columns)
            shared += centre[64 * (t * area + y * pitch + x)];
        }
      const real mean = (out[start] + out[start + gap]) / 2;
      out[start] = mean + shared / gap;
      out[start + gap] = mean - shared / gap;
    }
  for (int m = 0; m < KEPT; m++) out[m] = sqrt(max(out[m], LEAST_VARIANCE[0]));
}

// `sums` is (2, colours, T, Y, X): the weighted patches, and each one's weight at its first pixel.
extern "C" __global__ void __launch_bounds__(64) filter(
    const real* __restrict__ y, const real* __restrict__ second, const real* __restrict__ d,
    const real* __restrict__ d_pilot, const short* __restrict__ members,
    const unsigned char* __restrict__ sizes, const int* __restrict__ offsets,
    const real* __restrict__ peaks, real level, const real* __restrict__ covariances,
    int reach_in_frames, int reach_in_rows, int reach_in_columns, int colours, int frames,
    int height, int width, long long* sums) {
  __shared__ Stage stage;
  __shared__ long long places[KEPT];
  __shared__ int moves[KEPT][3];
  __shared__ real halves[2][2];
  const int rows = (height - 8) / STEP + 1, columns = (width - 8) / STEP + 1;
  const int index = blockIdx.x / colours, colour = blockIdx.x % colours, size = sizes[index];
  if (!size) return;
  if (threadIdx.x < size) {
    const int* offset = offsets + 3 * members[(long long)index * KEPT + threadIdx.x];
    const long long frame = colour * frames + index / columns / rows + offset[0];
    const long long row = frame * height + index / columns % rows * STEP + offset[1];
    places[threadIdx.x] = row * width + index % columns * STEP + offset[2];
    for (int k = 0; CORRELATED && k < 3; k++) moves[threadIdx.x][k] = offset[k];
  }

  Group data, other, result, deviations;
  analyse(data, stage, y, places, size, width);
  if (IMAGES > 1) analyse(other, stage, second, places, size, width);
  if (IMAGES == 4) analyse(result, stage, d_pilot, places, size, width);
  if (CORRELATED)
    deviations_of(
        deviations, moves, size, covariances, reach_in_frames, reach_in_rows, reach_in_columns);
  real power = 0, d_power = 0;
#pragma unroll
  for (int m = 0; m < KEPT; m++) {
    const bool is_mean = m == 0 && threadIdx.x == 0;  // It is never shrunk.
    const real deviation = CORRELATED ? deviations[m] : 1;
    const real own = level * (WIENER ? deviation * deviation : deviation);
    const real pilot = WIENER ? other[m] : 0, inverse = 1 / (pilot * pilot + own);
    const real gain = is_mean ? 1 : WIENER ? pilot * pilot * inverse : abs(data[m]) > own;
    power += gain * gain;
    if (IMAGES < 4) {
      result[m] = gain * (IMAGES == 2 && !WIENER ? other[m] : data[m]);
    } else {
      const real d_gain = is_mean ? 0 : 2 * own * inverse * inverse * pilot * result[m];
      d_power += 2 * gain * d_gain;
      result[m] = d_gain * data[m], data[m] *= gain, other[m] = gain;
    }
  }
  const real weight = 1 / over_block(power, halves[0]);
  const real d_weight = IMAGES == 4 ? -weight * weight * over_block(d_power, halves[1]) : 0;
#pragma unroll
  for (int m = 0; m < KEPT; m++) result[m] = weight * result[m] + d_weight * data[m];
  if (IMAGES == 4) {
    analyse(data, stage, d, places, size, width);
#pragma unroll
    for (int m = 0; m < KEPT; m++) result[m] += weight * other[m] * data[m];
  }

  haar<false>(result, size);
#pragma unroll
  for (int m = 0; m < KEPT; m++)
    if (m < size) stage[m][threadIdx.x / 8 * PITCH + threadIdx.x % 8] = result[m];
  transform_rows<false>(stage, size);
  const real unit = resolution(peaks, 0);
  for (int m = threadIdx.x / 8; m < size; m += 8) {
    real line[8];
#pragma unroll
    for (int k = 0; k < 8; k++) line[k] = stage[m][k * PITCH + threadIdx.x % 8];
    transform<false>(line);
#pragma unroll
    for (int k = 0; k < 8; k++) add(sums + places[m] + k * width + threadIdx.x % 8, unit * line[k]);
  }
  if (threadIdx.x < size)
    add(sums + (long long)colours * frames * height * width + places[threadIdx.x],
        resolution(peaks, 1) * (IMAGES == 4 ? d_weight : weight));
}

// Leave fixed point, and spread each patch's weight from its first pixel over its window.
extern "C" __global__ void finish(
    const long long* __restrict__ sums, const real* __restrict__ peaks, int planes, int height,
    int width, real* __restrict__ out) {
  const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  const long long size = (long long)planes * height * width;
  if (at >= size) return;
  const int row = at / width % height, column = at % width;
  real weight = 0;
#pragma unroll
  for (int n = 0; n < 64; n++)
    if (n / 8 <= row && n % 8 <= column)
      weight += WINDOW[n / 8] * WINDOW[n % 8] * real(sums[size + at - n / 8 * width - n % 8]);
  out[at] = real(sums[at]) / resolution(peaks, 0);
  out[size + at] = weight / resolution(peaks, 1);
}
