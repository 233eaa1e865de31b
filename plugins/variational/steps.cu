// Up to STEPS primal-dual iterations of total variation, with the tangent if SEQUENCES is 2.
//
// A block keeps a tile of THICK × TALL × WIDE in registers. Each iteration spoils one more pixel of
// its rim, so tiles overlap and only their cores are stored. A state is (2 + AXES, FIELDS, images,
// Z, Y, X): x, its extrapolation, and the dual along X, Y and Z. The data is (FIELDS, images, ...).

constexpr int FIELDS = SEQUENCES * COLOURS, TILE = THICK * TALL * WIDE, POINTS = TILE / THREADS;

// Project the duals of one pixel on their ball, and the tangent's by the derivative of that.
__device__ void project(real (&z)[AXES][FIELDS], real limit, bool covariant) {
  real power = 0, radial = 0;
#pragma unroll
  for (int n = 0; n < AXES * COLOURS; n++) {
    const real own = z[n / COLOURS][n % COLOURS];
    power += own * own;
    radial += own * z[n / COLOURS][FIELDS - COLOURS + n % COLOURS];
  }
#pragma unroll
  for (int n = 0; n < AXES * COLOURS; n++) {
    real &own = z[n / COLOURS][n % COLOURS];
    real &tangent = z[n / COLOURS][FIELDS - COLOURS + n % COLOURS];
    if (!GROUPED) power = own * own;
    const real factor = power > 1 ? rsqrt(power) : 1;
    if (SEQUENCES == 2 && power > limit * limit)
      tangent = GROUPED && covariant ? factor * (tangent - radial * factor * factor * own) : 0;
    own *= factor;
  }
}

// For grey planes two blocks fit on a multiprocessor, so one computes while the other loads.
constexpr int AT_ONCE = FIELDS * AXES * sizeof(real) <= 16 ? 2 : 1;

extern "C" __global__ void __launch_bounds__(THREADS, AT_ONCE) steps(
    const real* __restrict__ before, real* __restrict__ after, const real* __restrict__ data,
    const real* __restrict__ known, const real* __restrict__ schedule, int first, int count,
    int images, int depth, int height, int width, real along_x, real along_y, real along_z,
    real limit, int covariant) {
  // Two buffers take turns, so each exchange between neighbours needs one barrier.
  __shared__ real exchange[2][FIELDS][TILE];
  const int sides[] = {WIDE, TALL, THICK}, gaps[] = {1, WIDE, WIDE * TALL};
  const int lengths[] = {width, height, depth};
  const real weights[] = {along_x, along_y, along_z};
  const long long field = (long long)images * depth * height * width;

  int corner[AXES], image = blockIdx.x;
#pragma unroll
  for (int a = 0; a < AXES; a++) {
    const int core = sides[a] - 2 * STEPS, tiles = (lengths[a] + core - 1) / core;
    corner[a] = image % tiles * core - STEPS;
    image /= tiles;
  }

  real x[POINTS][FIELDS], leap[POINTS][FIELDS], z[POINTS][AXES][FIELDS], y[POINTS][FIELDS];
  real seen[POINTS][COLOURS];
  long long place[POINTS];  // Where a point is stored, or -1.
  int followed[POINTS];     // A bit for each axis along which it has a next pixel.
#pragma unroll
  for (int p = 0; p < POINTS; p++) {
    long long at = image;
    bool inside = true, stored = true;
    followed[p] = 0;
#pragma unroll
    for (int a = AXES - 1; a >= 0; a--) {
      const int within = (threadIdx.x + p * THREADS) / gaps[a] % sides[a], n = corner[a] + within;
      inside &= n >= 0 && n < lengths[a];
      stored &= within >= STEPS && within < sides[a] - STEPS;
      followed[p] |= (n + 1 < lengths[a]) << a;
      at = at * lengths[a] + n;
    }
    if (!inside) followed[p] = 0;
    place[p] = inside && stored ? at : -1;
#pragma unroll
    for (int f = 0; f < FIELDS; f++) {
      x[p][f] = inside ? before[f * field + at] : 0;
      leap[p][f] = inside ? before[(FIELDS + f) * field + at] : 0;
      y[p][f] = inside ? data[f * field + at] : 0;
      if (f < COLOURS) seen[p][f] = MASKED && inside ? known[f * field + at] : 1;
#pragma unroll
      for (int a = 0; a < AXES; a++)
        z[p][a][f] = inside ? before[((2 + a) * FIELDS + f) * field + at] : 0;
    }
  }

  int turn = 0;
  for (int k = first; k < first + count; k++) {
    const real sigma = schedule[3 * k], tau = schedule[3 * k + 1], theta = schedule[3 * k + 2];
    turn ^= 1;
#pragma unroll
    for (int n = 0; n < POINTS * FIELDS; n++)
      exchange[turn][n % FIELDS][threadIdx.x + n / FIELDS * THREADS] = leap[n / FIELDS][n % FIELDS];
    __syncthreads();
    real force[POINTS][FIELDS];
#pragma unroll
    for (int p = 0; p < POINTS; p++) {
#pragma unroll
      for (int a = 0; a < AXES; a++) {
        const int next = min(int(threadIdx.x) + p * THREADS + gaps[a], TILE - 1);
        const real step = followed[p] >> a & 1 ? sigma * weights[a] : 0;
#pragma unroll
        for (int f = 0; f < FIELDS; f++) z[p][a][f] += step * (exchange[turn][f][next] - leap[p][f]);
      }
      project(z[p], limit, covariant);
#pragma unroll
      for (int f = 0; f < FIELDS; f++) force[p][f] = y[p][f] - seen[p][f % COLOURS] * x[p][f];
    }
#pragma unroll
    for (int a = 0; a < AXES; a++) {
      turn ^= 1;
#pragma unroll
      for (int n = 0; n < POINTS * FIELDS; n++)
        exchange[turn][n % FIELDS][threadIdx.x + n / FIELDS * THREADS] = z[n / FIELDS][a][n % FIELDS];
      __syncthreads();
#pragma unroll
      for (int n = 0; n < POINTS * FIELDS; n++) {
        const int p = n / FIELDS, f = n % FIELDS;
        const int previous = max(int(threadIdx.x) + p * THREADS - gaps[a], 0);
        force[p][f] += weights[a] * (z[p][a][f] - exchange[turn][f][previous]);
      }
    }
    const real damped = tau / (1 + tau);
#pragma unroll
    for (int n = 0; n < POINTS * FIELDS; n++) {
      const int p = n / FIELDS, f = n % FIELDS;
      const real change = (seen[p][f % COLOURS] ? damped : tau) * force[p][f];
      x[p][f] += change;
      leap[p][f] = x[p][f] + theta * change;
    }
  }

#pragma unroll
  for (int n = 0; n < POINTS * FIELDS; n++) {
    const int p = n / FIELDS, f = n % FIELDS;
    if (place[p] < 0) continue;
    after[f * field + place[p]] = x[p][f];
    after[(FIELDS + f) * field + place[p]] = leap[p][f];
#pragma unroll
    for (int a = 0; a < AXES; a++) after[((2 + a) * FIELDS + f) * field + place[p]] = z[p][a][f];
  }
}
