// Average (outer, length, inner) along its middle axis, under TAPS that add up to 1.

constexpr int REACH = sizeof(TAPS) / sizeof(real) / 2;

extern "C" __global__ void average(
    const real* __restrict__ x, int outer, int length, int inner, real* __restrict__ out) {
  const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (at >= (long long)outer * length * inner) return;
  const int own = at / inner % length;
  // About the pixel's own value, so that a baseline costs no precision.
  const real centre = x[at];
  real sum = 0;
  if (own >= REACH && own + REACH < length) {
#pragma unroll
    for (int k = -REACH; k <= REACH; k++) sum += TAPS[k + REACH] * (x[at + (long long)k * inner] - centre);
  } else {  // Edges are mirrored, as often as it takes.
    int phase = ((own - REACH) % (2 * length) + 2 * length) % (2 * length);
    for (int k = 0; k <= 2 * REACH; k++, phase = phase + 1 < 2 * length ? phase + 1 : 0) {
      const long long other = min(phase, 2 * length - 1 - phase);
      sum += TAPS[k] * (x[at + (other - own) * inner] - centre);
    }
  }
  out[at] = centre + sum;
}
