// Block matching in frames (T, Y, X), with a warp for each reference patch.
//
// A lane measures a strip of STRIP candidates below each other, which share most of their pixels.
// `strips` is (3, count): the first one's offset in frames, rows and columns. `ranks` is
// (STRIP, count): each one's index among the search's offsets, or -1. Lane k holds the k-th best.
// A reference whose size comes as 0 gets no group.

constexpr unsigned ALL = 0xffffffffu;

struct Match {
  real distance;
  int rank;

  // Of two that are equally like the reference, the nearer wins, as on the CPU.
  __device__ bool beats(Match other) const {
    return distance < other.distance || (distance == other.distance && rank < other.rank);
  }

  __device__ Match of_lane(int lane) const {
    return {__shfl_sync(ALL, distance, lane), __shfl_sync(ALL, rank, lane)};
  }
};

extern "C" __global__ void __launch_bounds__(THREADS) match(
    const real* __restrict__ image, const int* __restrict__ strips, const int* __restrict__ ranks,
    int count, int frames, int height, int width, int kept, real limit,
    const real* __restrict__ favours, short* __restrict__ members, unsigned char* __restrict__ sizes) {
  const int lane = threadIdx.x % 32;
  const int rows = (height - PATCH) / STEP + 1, columns = (width - PATCH) / STEP + 1;
  const long long group = (long long)blockIdx.x * (THREADS / 32) + threadIdx.x / 32;
  const int t = group / columns / rows, y = group / columns % rows * STEP, x = group % columns * STEP;
  if (t >= frames || !sizes[group]) return;

  const long long plane = (long long)height * width;
  real own[PATCH][PATCH];
#pragma unroll
  for (int n = 0; n < PATCH * PATCH; n++)
    own[n / PATCH][n % PATCH] = image[t * plane + (y + n / PATCH) * width + x + n % PATCH];

  Match best = {lane ? limit : -limit, 0}, worst = {limit, 0};
  for (int start = 0; start < count; start += 32) {
    const int k = min(start + lane, count - 1);
    const int frame = t + strips[k], top = y + strips[count + k], left = x + strips[2 * count + k];
    const bool exists =
        start + lane < count && frame >= 0 && frame < frames && left >= 0 && left + PATCH <= width;
    real distances[STRIP] = {};
    if (exists) {
#pragma unroll
      for (int r = 0; r < STRIP + PATCH - 1; r++) {
        const real* line = image + frame * plane + min(max(top + r, 0), height - 1) * width + left;
#pragma unroll
        for (int c = 0; c < PATCH; c++) {
          const real value = line[c];
#pragma unroll
          for (int s = 0; s < STRIP; s++)
            if (r >= s && r - s < PATCH) {
              const real gap = value - own[r - s][c];
              distances[s] += gap * gap;
            }
        }
      }
    }
#pragma unroll
    for (int s = 0; s < STRIP; s++) {
      const int rank = ranks[s * count + k];
      const Match found = {distances[s] - favours[max(rank, 0)], rank};
      const bool counts = exists && found.rank > 0 && top + s >= 0 && top + s + PATCH <= height;
      unsigned better = __ballot_sync(ALL, counts && found.beats(worst));
      if (!better) continue;
      for (; better; better &= better - 1) {
        const Match next = found.of_lane(__ffs(better) - 1), ahead = best.of_lane(max(lane - 1, 0));
        if (next.beats(best)) best = next.beats(ahead) ? ahead : next;
      }
      worst = best.of_lane(kept - 1);
    }
  }
  const int found = __popc(__ballot_sync(ALL, lane < kept && best.distance < limit));
  if (lane < kept) members[group * kept + lane] = best.rank;
  if (lane == 0) sizes[group] = 1 << (31 - __clz(found));
}
