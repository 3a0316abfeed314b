// Device memory that notices misuse. An address is a region's number and an offset within it,
// so no overrun can land in a neighbour.
#pragma once
#include <algorithm>
#include <memory>
#include <string>
#include <vector>

#include "program.hpp"

constexpr int OFFSET_BITS = 36;
constexpr u64 SHARED_REGION = 1, LOCAL_REGION = 2;
// Above every host address, so that a copy can tell the two apart.
constexpr u64 FIRST_GLOBAL_REGION = u64(1) << (48 - OFFSET_BITS);

// Who touched a location, and when. Blocks are numbered on through all launches, from 1.
struct Access {
  u32 block = 0, time = 0, thread = 0;
};

// What orders one access before another: an earlier launch, a barrier, or a warp barrier.
struct Clock {
  u32 first_block = 1, block = 0, now = 1, last_barrier = 0;
  u32 last_met[1024][32];  // When a thread last synchronised with each lane of its warp.

  bool races(const Access& earlier, u32 thread) const {
    if (earlier.block < first_block) return false;
    if (earlier.block != block) return true;
    if (earlier.thread == thread || earlier.time < last_barrier) return false;
    return earlier.thread / 32 != thread / 32 ||
           earlier.time >= last_met[thread][earlier.thread % 32];
  }
};

struct Region {
  // Two readers are enough to catch a write: at least one of them is another thread.
  struct History {
    Access write, read, other_read;
  };

  const char* name;
  std::vector<u8> bytes, is_written;
  std::vector<History> history;  // One for each `grain` bytes, the smallest access so far.
  u64 grain = 0;

  Region(const char* name, u64 size) : name(name), bytes(size, 0xFF), is_written(size) {}

  u8* at(u64 offset, u64 size) {
    if (offset > bytes.size() || size > bytes.size() - offset) fail("out-of-bounds access to");
    return bytes.data() + offset;
  }

  u8* access(u64 offset, u64 size, bool writes, const Clock& clock, u32 thread) {
    u8* place = at(offset, size);
    if (offset % size) fail("misaligned access to");
    if (!grain || size < grain) history.assign(bytes.size() / (grain = size), {});
    for (u64 k = offset / grain; k < (offset + size) / grain; ++k)
      note(history[k], writes, clock, thread);
    if (writes)
      std::fill_n(&is_written[offset], size, 1);
    else if (!is_written[offset] || !is_written[offset + size - 1])
      fail("uninitialised read of");
    return place;
  }

  void note(History& past, bool writes, const Clock& clock, u32 thread) const {
    const bool read_races = clock.races(past.read, thread);
    if (clock.races(past.write, thread) ||
        (writes && (read_races || clock.races(past.other_read, thread))))
      fail("race on");
    (writes       ? past.write
     : read_races ? past.other_read
                  : past.read) = {clock.block, clock.now, thread};
  }

  [[noreturn]] void fail(const char* what) const {
    throw Fault(std::string(what) + " " + name + " memory");
  }
};

struct Heap {
  std::vector<std::unique_ptr<Region>> regions = decltype(regions)(FIRST_GLOBAL_REGION);

  u64 allocate(u64 size) {
    regions.push_back(std::make_unique<Region>("global", size));
    return u64(regions.size() - 1) << OFFSET_BITS;
  }

  Region& region(u64 address) {
    const u64 number = address >> OFFSET_BITS;
    if (number >= regions.size() || !regions[number])
      throw Fault("out-of-bounds access to global memory");
    return *regions[number];
  }

  static u64 offset(u64 address) { return address & ((u64(1) << OFFSET_BITS) - 1); }
};
