// Add values up by label. In 64-bit fixed point the order does not matter to the bits.

extern "C" __global__ void by_label(
    const real* __restrict__ values, const int* __restrict__ labels, int size,
    const double* __restrict__ resolution, long long* sums) {
  // A thread takes RUN pixels in a row, which mostly share their label.
  const long long first = ((long long)blockIdx.x * blockDim.x + threadIdx.x) * RUN;
  long long sum = 0;
  for (long long at = first; at < first + RUN && at < size; at++) {
    sum += llrint(values[at] * *resolution);
    if (at + 1 == first + RUN || at + 1 == size || labels[at + 1] != labels[at]) {
      atomicAdd((unsigned long long*)sums + labels[at], (unsigned long long)sum);
      sum = 0;
    }
  }
}
