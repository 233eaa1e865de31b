// Non-local means of (COLOURS, images, Y, X), or its tangent. A block takes a square of TILE pixels.
//
// For each offset it sums squared differences over patches, turns them into weights, and sums those
// over patches again. `y` and `d` are padded by 2 HALF + search.

constexpr int FIELDS = 1 + TANGENT, SIDE = TILE + 4 * HALF, POINTS = TILE * TILE / THREADS;
constexpr int RUN = 4;  // The sums that a thread takes at once, from values that they share.
using Sheet = real[FIELDS][SIDE][SIDE + 1];

// Sum down over a patch's length, and transpose. So twice sums over a square.
template <int ROWS, int COLUMNS, bool TO_WEIGHTS = false>
__device__ void sum_down(const Sheet& in, Sheet& out) {
  __syncthreads();
  for (int task = threadIdx.x; task < (ROWS + RUN - 1) / RUN * COLUMNS; task += THREADS) {
    const int top = task / COLUMNS * RUN, column = task % COLUMNS;
    real sums[RUN][FIELDS] = {};
#pragma unroll
    for (int n = 0; n < (RUN + 2 * HALF) * FIELDS; n++) {
      const int k = n / FIELDS, f = n % FIELDS;
      const real value = in[f][min(top + k, ROWS + 2 * HALF - 1)][column];
#pragma unroll
      for (int r = 0; r < RUN; r++)
        if (k >= r && k <= r + 2 * HALF) sums[r][f] += value;
    }
#pragma unroll
    for (int r = 0; r < RUN; r++) {
      if (top + r >= ROWS) continue;
      if (TO_WEIGHTS) {
        const real share = real(1) / (COLOURS * (2 * HALF + 1) * (2 * HALF + 1));
        const real distance = share * sums[r][0], phi = exp(-min(distance, DECAY_LIMIT));
        if (TANGENT) sums[r][TANGENT] *= distance < DECAY_LIMIT ? -2 * share * phi : 0;
        sums[r][0] = phi;
      }
#pragma unroll
      for (int f = 0; f < FIELDS; f++) out[f][column][top + r] = sums[r][f];
    }
  }
}

// This writes `mean` and `total`. With TANGENT it reads them, and writes `change`.
extern "C" __global__ void __launch_bounds__(THREADS) means(
    const real* __restrict__ y, const real* __restrict__ d, real* mean, real* total, real* change,
    int images, int height, int width, int search, real own_weight) {
  __shared__ Sheet one, other;
  const int across = (width + TILE - 1) / TILE, down = (height + TILE - 1) / TILE;
  const int image = blockIdx.x / across / down;
  const int top = blockIdx.x / across % down * TILE, left = blockIdx.x % across * TILE;
  const int margin = 2 * HALF + search, pitch = width + 2 * margin;
  const long long padded = (long long)(height + 2 * margin) * pitch, plane = (long long)height * width;
  y += image * padded, d += image * padded;
  const real* averaged = TANGENT ? d : y;

  real sums[POINTS][COLOURS], means[POINTS][COLOURS], weights[POINTS];
  long long from[POINTS], to[POINTS];
#pragma unroll
  for (int p = 0; p < POINTS; p++) {
    const int n = threadIdx.x + p * THREADS, row = top + n / TILE, column = left + n % TILE;
    from[p] = (long long)(margin + min(row, height - 1)) * pitch + margin + min(column, width - 1);
    to[p] = row < height && column < width ? image * plane + (long long)row * width + column : -1;
    weights[p] = own_weight;
#pragma unroll
    for (int c = 0; c < COLOURS; c++) {
      sums[p][c] = own_weight * averaged[c * images * padded + from[p]];
      means[p][c] = TANGENT && to[p] >= 0 ? mean[c * images * plane + to[p]] : 0;
    }
  }

  for (int dy = -search; dy <= search; dy++)
    for (int dx = -search; dx <= search; dx++) {
      const int shift = dy * pitch + dx;
      if (!shift) continue;
      __syncthreads();
      for (int n = threadIdx.x; n < SIDE * SIDE; n += THREADS) {
        const long long row = search + min(top + n / SIDE, height + 4 * HALF - 1);
        long long at = row * pitch + search + min(left + n % SIDE, width + 4 * HALF - 1);
        real square = 0, product = 0;
#pragma unroll
        for (int c = 0; c < COLOURS; c++, at += images * padded) {
          const real gap = y[at] - y[at + shift];
          square += gap * gap;
          if (TANGENT) product += gap * (d[at] - d[at + shift]);
        }
        if (TANGENT) one[TANGENT][n / SIDE][n % SIDE] = product;
        one[0][n / SIDE][n % SIDE] = square;
      }
      sum_down<TILE + 2 * HALF, SIDE>(one, other);
      sum_down<TILE + 2 * HALF, TILE + 2 * HALF, true>(other, one);
      sum_down<TILE, TILE + 2 * HALF>(one, other);
      sum_down<TILE, TILE>(other, one);
      __syncthreads();
#pragma unroll
      for (int p = 0; p < POINTS; p++) {
        const int n = threadIdx.x + p * THREADS;
        const real weight = one[0][n / TILE][n % TILE], slope = one[TANGENT][n / TILE][n % TILE];
        weights[p] += weight;
#pragma unroll
        for (int c = 0; c < COLOURS; c++) {
          const long long at = c * images * padded + from[p] + shift;
          sums[p][c] += weight * averaged[at];
          if (TANGENT) sums[p][c] += slope * (y[at] - means[p][c]);
        }
      }
    }

#pragma unroll
  for (int p = 0; p < POINTS; p++) {
    if (to[p] < 0) continue;
    if (TANGENT) weights[p] = total[to[p]];
    else total[to[p]] = weights[p];
#pragma unroll
    for (int c = 0; c < COLOURS; c++)
      (TANGENT ? change : mean)[c * images * plane + to[p]] = sums[p][c] / weights[p];
  }
}
