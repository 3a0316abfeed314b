// The GPU driver for swarms that one block can handle: a block for each run, with the loop over
// iterations inside the kernel. With ON_CHIP, the run's whole state lives in shared memory.

struct Crew {
  DEVICE bool abandoned() const { return false; }

  template <Phase PHASE> DEVICE Tally<PHASE> sweep(const Run& run, i64 turn) const {
    const Tally<PHASE> tally = visit<PHASE>(run, 0, run.args.particles, turn);
    crew_sync();
    return tally;
  }

  DEVICE void find_centres(const Run& run) const {
    for (int job = 0; job < CENTRE_JOBS; ++job) centres(run, job);
    crew_sync();
  }
};

DEVICE bool is_alias(int array) { return array == P && !HAS_MEMORY; }

DEVICE void copy_state(const Run& from, const Run& to) {
  UNROLL
  for (int k = 0; k < ARRAYS; ++k)
    for (int at = threadIdx.x; at < from.args.lengths[k] && !is_alias(k); at += BLOCK)
      to.arrays[k][at] = from.arrays[k][at];
  crew_sync();
}

extern "C" __global__ void __launch_bounds__(BLOCK) resident(const Arguments args) {
  Run home(args, blockIdx.x);
  home.begin();
  if (!is_due(home)) return;
  Run run = home;
  if (ON_CHIP) {
    scalar* vacant = on_chip;
    UNROLL
    for (int k = 0; k < ARRAYS; ++k) {
      run.arrays[k] = is_alias(k) ? run.arrays[X] : vacant;
      if (!is_alias(k)) vacant += args.lengths[k];
    }
    copy_state(home, run);
  }
  Crew crew;
  perform(crew, run);
  crew_sync();
  if (ON_CHIP) copy_state(run, home);
  run.end();
}
