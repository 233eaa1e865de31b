// A block's threads are fibres, and each runs until it must wait for others.
// From block to block they go in forward and reverse order by turns, so a missing barrier shows.
#include <stdio.h>
#include <ucontext.h>

#include "device.h"

Index threadIdx, blockIdx, blockDim, gridDim;
bool backwards;

namespace {
constexpr int MOST = 1024, STACK = 1 << 17;
struct Barrier { unsigned waiting, round; };
struct Fibre {
  void* state[5];
  bool exists, done;
  // It sleeps until this barrier leaves this round.
  Barrier* barrier;
  unsigned round;
};
Fibre fibres[MOST], scheduler;
Barrier block, warps[MOST / 32];
unsigned long long slots[2][MOST];
void (*body)(void**);
void** values;

// `swapcontext` asks the system for the signal mask, and takes fifty times as long.
[[gnu::noinline]] void jump(Fibre& to) { __builtin_longjmp(to.state, 1); }
[[gnu::noipa]] void pass(Fibre& from, Fibre& to) {
  if (!__builtin_setjmp(from.state)) jump(to);
}

void live() {
  for (Fibre& own = fibres[threadIdx.x];; pass(own, scheduler)) body(values), own.done = true;
}

[[gnu::noipa]] void start(Fibre& fibre) {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {new char[STACK] + threadIdx.x % 32 * 64, 0, STACK - 2048};
  makecontext(&context, live, 0);
  fibre.exists = true;
  if (!__builtin_setjmp(scheduler.state)) setcontext(&context);
}

void wait(Barrier& barrier, unsigned count) {
  Fibre& own = fibres[threadIdx.x];
  own.barrier = &barrier, own.round = barrier.round;
  if (++barrier.waiting == count) barrier = {0, barrier.round + 1};
  pass(own, scheduler);
}

// Give each thread of a warp a turn if it can go on, and say whether any could.
bool turn(unsigned warp, bool reverse) {
  bool moved = false;
  for (unsigned lane = 0; lane < 32; lane++) {
    Fibre& fibre = fibres[threadIdx.x = 32 * warp + (reverse ? 31 - lane : lane)];
    if (fibre.done || (fibre.barrier && fibre.barrier->round == fibre.round)) continue;
    fibre.barrier = nullptr, moved = true;
    fibre.exists ? pass(scheduler, fibre) : start(fibre);
  }
  return moved;
}
}  // namespace

void __syncthreads() { wait(block, blockDim.x); }
void __syncwarp() { wait(warps[threadIdx.x / 32], 32); }

const unsigned long long* gather(unsigned long long value) {
  unsigned long long* own = slots[warps[threadIdx.x / 32].round % 2];
  own[threadIdx.x] = value;
  __syncwarp();
  return own + threadIdx.x / 32 * 32;
}

unsigned __ballot_sync(unsigned, bool vote) {
  const unsigned long long* votes = gather(vote);
  unsigned bits = 0;
  for (int lane = 0; lane < 32; lane++) bits |= votes[lane] << lane;
  return bits;
}

void run_grid(unsigned blocks, unsigned threads, void (*thread)(void**), void** arguments) {
  gridDim.x = blocks, blockDim.x = threads, body = thread, values = arguments;
  for (unsigned done = 0; done < blocks; done++) {
    blockIdx.x = backwards ? blocks - 1 - done : done;
    const bool reverse = blockIdx.x % 2 != backwards;
    for (unsigned n = 0; n < threads; n++) fibres[n].done = false;
    for (bool moved = true; moved;) {
      moved = false;
      for (unsigned n = 0; n < threads / 32; n++)
        while (turn(reverse ? threads / 32 - 1 - n : n, reverse)) moved = true;
    }
    for (unsigned n = 0; n < threads; n++)
      if (!fibres[n].done) fputs("A thread waits for one that has left.\n", stderr), __builtin_abort();
  }
}
