// The GPU driver for large swarms: a block for each part, and a launch for each phase, in the
// order of `take_turn`. Parts leave their tallies in memory and one block merges them in a fixed
// order, so no result depends on how the blocks are scheduled.

template <Phase PHASE> DEVICE void stream_part(const Arguments& args) {
  Run run(args, blockIdx.x / args.parts);
  run.begin();
  if (!is_due(run) || (PHASE == SCOUT && run.starting())) return;
  const i64 part = blockIdx.x % args.parts;
  Tally<PHASE> tally = visit_part<PHASE>(run, part, EVERYONE);
  if (threadIdx.x == 0) tally.save(partial_of(run, part));
}

template <Phase PHASE> DEVICE Tally<PHASE> merge_parts(const Run& run) {
  Tally<PHASE> tally;
  for (i64 part = threadIdx.x; part < run.args.parts; part += BLOCK)
    tally.merge(Tally<PHASE>::saved(partial_of(run, part)));
  tally.merge_crew();
  return tally;
}

KERNEL scout_parts(const Arguments args) {
  if constexpr (NEAREST > 0) stream_part<SCOUT>(args);
}

KERNEL fly_parts(const Arguments args) {
  if constexpr (!EXTERNAL)
    stream_part<FLY>(args);
  else if (args.task == MOVE)
    stream_part<FLY_MOVE>(args);
  else
    stream_part<FLY_JUDGE>(args);
}

// A run's first block crowns. If particles read each other, one more for each part settles.
KERNEL crown_runs(const Arguments args) {
  const i64 blocks = GATHERS ? args.parts + 1 : 1, role = blockIdx.x % blocks;
  Run run(args, blockIdx.x / blocks);
  if (role > 0) {
    // The first block is changing the counters, so these do not read them.
    run.key = 0;
    visit_part<SETTLE>(run, role - 1, EVERYONE);
    return;
  }
  run.begin();
  if (!is_due(run)) return;
  crown(run, merge_parts<FLY>(run));
  if (!MEASURES && !NEEDS_MEAN) conclude(run);
  run.end();
}

KERNEL centre_runs(const Arguments args) {
  Run run(args, blockIdx.x / CENTRE_JOBS);
  run.begin();
  if (is_due(run)) centres(run, blockIdx.x % CENTRE_JOBS);
}

KERNEL spread_parts(const Arguments args) { stream_part<SPREAD>(args); }

KERNEL conclude_runs(const Arguments args) {
  Run run(args, blockIdx.x);
  run.begin();
  if (!is_due(run)) return;
  if (MEASURES || args.task == MEASURE) publish(run, merge_parts<SPREAD>(run));
  if (args.task == MEASURE) return;
  conclude(run);
  run.end();
}
