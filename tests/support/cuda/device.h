// What a kernel sees of CUDA, for a host compiler. `threads.cpp` runs the threads.
#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(...)

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, blockDim, gridDim;
void __syncthreads();
void __syncwarp();
// Offer a value to the warp. Give all 32, once every lane has offered its own.
const unsigned long long* gather(unsigned long long value);
void run_grid(unsigned blocks, unsigned threads, void (*thread)(void**), void** arguments);

template <class T> T __shfl_sync(unsigned, T value, int lane) {
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  __builtin_memcpy(&value, gather(bits) + lane, sizeof value);
  return value;
}
template <class T> T __shfl_xor_sync(unsigned all, T value, int mask) {
  return __shfl_sync(all, value, threadIdx.x % 32 ^ mask);
}
unsigned __ballot_sync(unsigned, bool vote);

template <class T> void atomicAdd(T* at, T value) { *at += value; }
template <class T> T min(T a, T b) { return a < b || b != b ? a : b; }
template <class T> T max(T a, T b) { return a > b || b != b ? a : b; }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(unsigned bits) { return __builtin_clz(bits); }
#define BOTH(name, builtin)                                          \
  inline auto name(float x) { return __builtin_##builtin##f(x); } \
  inline auto name(double x) { return __builtin_##builtin(x); }
BOTH(abs, fabs) BOTH(exp, exp) BOTH(log, log) BOTH(sqrt, sqrt) BOTH(llrint, llrint)
template <class T> T rsqrt(T x) { return 1 / sqrt(x); }

// A letter for each parameter's type. On a GPU, a wrong argument would be read without a word.
template <class T> constexpr char LETTER = '?';
#define TYPE(T, value, pointer)                    \
  template <> constexpr char LETTER<T> = value;    \
  template <> constexpr char LETTER<T*> = pointer; \
  template <> constexpr char LETTER<const T*> = pointer;
TYPE(float, 'f', 'F') TYPE(double, 'd', 'D') TYPE(int, 'i', 'I') TYPE(long long, 'l', 'L')
TYPE(short, 'h', 'H') TYPE(unsigned char, 'b', 'B') TYPE(bool, 'b', 'B')

template <int... N> struct Positions {};
template <class... A, int... N> void call(void (*kernel)(A...), void** values, Positions<N...>) {
  kernel(*static_cast<A*>(values[N])...);
}
template <class... A> void call(void (*kernel)(A...), void** values) {
  call(kernel, values, Positions<__integer_pack(sizeof...(A))...>{});
}
template <class... A> const char* letters(void (*)(A...)) {
  static const char all[] = {LETTER<A>..., 0};
  return all;
}

#define EXPORT(kernel)                                                        \
  extern "C" const char* signature() { return letters(kernel); }              \
  extern "C" void launch(unsigned blocks, unsigned threads, void** values) {  \
    run_grid(blocks, threads, [](void** own) { call(kernel, own); }, values); \
  }
