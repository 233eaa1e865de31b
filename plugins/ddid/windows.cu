// A pass of DDID over (colours, images, Y, X), or its tangent. The inputs are padded by RADIUS.
//
// A warp takes one pixel, and a lane one column of its window of 31 × 31. The window is real, so
// half of its spectrum is enough: lane u holds the frequencies (u, v), and lane 16 + u has (u, -v).

constexpr int RADIUS = 15, SIDE = 31, BINS = 16;
constexpr unsigned ALL = 0xffffffffu;
using Column = real[SIDE];
using Bins = real[BINS];
using Stage = real[32][33];

__device__ real over_warp(real value) {
  for (int gap = 16; gap; gap /= 2) value += __shfl_xor_sync(ALL, value, gap);
  return value;
}

// The sums of a line under cosines and sines that are centred on its middle.
__device__ __forceinline__ void waves(const Column& line, Bins& cosines, Bins& sines) {
#pragma unroll
  for (int u = 0; u < BINS; u++) {
    cosines[u] = line[RADIUS], sines[u] = 0;
#pragma unroll
    for (int t = 1; t <= RADIUS; t++) {
      cosines[u] += COSINES[u * t % SIDE] * (line[RADIUS + t] + line[RADIUS - t]);
      sines[u] += SINES[u * t % SIDE] * (line[RADIUS + t] - line[RADIUS - t]);
    }
  }
}

__device__ __forceinline__ void spectrum(Column& line, Stage& stage, Bins& re, Bins& im) {
  const int lane = threadIdx.x % 32;
  waves(line, re, im);
  __syncwarp();
#pragma unroll
  for (int u = 0; u < BINS; u++) stage[u][lane] = re[u], stage[BINS + u][lane] = im[u];
  __syncwarp();
#pragma unroll
  for (int k = 0; k < SIDE; k++) line[k] = stage[lane][k];
  waves(line, re, im);
#pragma unroll
  for (int v = 0; v < BINS; v++) {
    const real p = re[v] - __shfl_xor_sync(ALL, im[v], BINS);
    const real q = im[v] + __shfl_xor_sync(ALL, re[v], BINS);
    re[v] = lane < BINS ? p : q, im[v] = lane < BINS ? q : p;
  }
}

// One lane's column of the window, and of the bilateral kernel k with its change.
struct Window {
  Column k, d_k;
  real mass;
  int pitch;

  // Give the weighted mean of x, and leave k (x - mean) in `line`.
  __device__ __forceinline__ real centred(const real* x, Column& line) const {
    real sum = 0;
#pragma unroll
    for (int r = 0; r < SIDE; r++) sum += k[r] * (line[r] = x[r * pitch]);
    const real mean = over_warp(sum) / mass;
#pragma unroll
    for (int r = 0; r < SIDE; r++) line[r] = k[r] * (line[r] - mean);
    return mean;
  }

  // Give the changes of both, where x changes by d.
  __device__ __forceinline__ real moved(const real* x, real mean, const real* d, Column& line) const {
    real sum = 0;
#pragma unroll
    for (int r = 0; r < SIDE; r++) sum += line[r] = d_k[r] * (x[r * pitch] - mean) + k[r] * d[r * pitch];
    const real d_mean = over_warp(sum) / mass;
#pragma unroll
    for (int r = 0; r < SIDE; r++) line[r] -= k[r] * d_mean;
    return d_mean;
  }
};

extern "C" __global__ void __launch_bounds__(THREADS) one_pass(
    const real* __restrict__ g, const real* __restrict__ y, const real* __restrict__ d_g,
    const real* __restrict__ d_y, int colours, int images, int height, int width, real gamma_r,
    real gamma_f, real* __restrict__ out) {
  __shared__ Stage stages[THREADS / 32];
  Stage& stage = stages[threadIdx.x / 32];
  const int lane = threadIdx.x % 32, across = min(lane, SIDE - 1) - RADIUS, pitch = width + 2 * RADIUS;
  const long long pixel = (long long)blockIdx.x * (THREADS / 32) + threadIdx.x / 32;
  const long long pixels = (long long)images * height * width;
  if (pixel >= pixels) return;
  const long long colour = (long long)images * (height + 2 * RADIUS) * pitch;
  const long long row = pixel / width / height * 2 * RADIUS + pixel / width;
  const long long top = row * pitch + pixel % width + RADIUS + across;
  const long long centre = top - across + RADIUS * pitch;

  Window w = {{}, {}, 0, pitch};
  for (int c = 0; c < colours; c++)
#pragma unroll
    for (int r = 0; r < SIDE; r++) {
      const long long at = c * colour + top + r * pitch, middle = c * colour + centre;
      const real gap = g[at] - g[middle];
      w.k[r] += gap * gap;
      if (TANGENT) w.d_k[r] += gap * (d_g[at] - d_g[middle]);
    }
  real energy = 0, d_energy = 0;
  const real per_range = 1 / gamma_r;
#pragma unroll
  for (int r = 0; r < SIDE; r++) {
    const real distance = SPATIAL * ((r - RADIUS) * (r - RADIUS) + across * across) + w.k[r] * per_range;
    w.k[r] = lane < SIDE ? exp(-min(distance, FARTHEST)) : 0;
    w.d_k[r] *= distance < FARTHEST ? -2 * per_range * w.k[r] : 0;
    w.mass += w.k[r], energy += w.k[r] * w.k[r], d_energy += 2 * w.k[r] * w.d_k[r];
  }
  w.mass = over_warp(w.mass), energy = over_warp(energy);
  if (TANGENT) d_energy = over_warp(d_energy);

  for (int c = 0; c < colours; c++) {
    const long long at = c * colour + top;
    Column line;
    Bins re, im, gain, d_gain, d_re, d_im;
    const real g_mean = w.centred(g + at, line);
    spectrum(line, stage, re, im);
    if (TANGENT) w.moved(g + at, g_mean, d_g + at, line), spectrum(line, stage, d_re, d_im);
#pragma unroll
    for (int v = 0; v < BINS; v++) {
      const real inverse = 1 / (re[v] * re[v] + im[v] * im[v] + real(1e-20));
      const real exponent = min(gamma_f * energy * inverse, DECAY_LIMIT);
      // Each frequency stands for its mirror image too. Lane 16 would repeat lane 0.
      gain[v] = exp(-exponent) * (lane == BINS ? 0 : v ? 2 : 1);
      if (TANGENT) {
        const real rise = 2 * (re[v] * d_re[v] + im[v] * d_im[v]) * inverse - d_energy / energy;
        d_gain[v] = exponent < DECAY_LIMIT ? gain[v] * exponent * rise : 0;
      }
    }
    real mean = w.centred(y + at, line), detail = 0;
    spectrum(line, stage, re, im);
#pragma unroll
    for (int v = 0; v < BINS; v++) detail += (TANGENT ? d_gain[v] : gain[v]) * re[v];
    if (TANGENT) {
      mean = w.moved(y + at, mean, d_y + at, line);
      spectrum(line, stage, re, im);
#pragma unroll
      for (int v = 0; v < BINS; v++) detail += gain[v] * re[v];
    }
    detail = over_warp(detail);
    if (lane == 0) out[c * pixels + pixel] = mean + detail / (SIDE * SIDE);
  }
}
