// The CPU driver. Python's threads call in with a shared Board: they either take whole runs in
// turn, or one leads a single run and the others help with its parts.
// Parts are claimed, not assigned, so nothing waits for a thread that never arrives.

#ifdef _WIN32
extern "C" int SwitchToThread();
DEVICE void yield_thread() { SwitchToThread(); }
#else
extern "C" int sched_yield();
DEVICE void yield_thread() { sched_yield(); }
#endif

// Zeroed by the host before each call. Counters that threads contend for get a cache line each.
struct Board {
  alignas(64) i64 abandoned;  // Set by the host to give up in mid-iteration.
  i64 closed;
  alignas(64) i64 claimed;
  alignas(64) i64 finished;
  alignas(64) i64 offered;
  i64 first_ticket, turn;
  const Run* run;
  void (*job)(const Run&, i64 part, i64 turn);
};

DEVICE i64 peek(const i64& shared) { return __atomic_load_n(&shared, __ATOMIC_ACQUIRE); }

// Spins briefly, as the wait is usually short, then lets other threads have the core.
DEVICE void wait_a_little(int& spins) {
  if (++spins > 2000) yield_thread();
#ifdef __x86_64__
  else
    __builtin_ia32_pause();
#endif
}

static bool do_one_job(Board& board) {
  i64 ticket = peek(board.claimed);
  if (ticket >= peek(board.offered)) return false;
  if (__atomic_compare_exchange_n(&board.claimed, &ticket, ticket + 1, false, __ATOMIC_ACQ_REL,
                                  __ATOMIC_RELAXED)) {
    if (!peek(board.abandoned)) board.job(*board.run, ticket - board.first_ticket, board.turn);
    __atomic_fetch_add(&board.finished, 1, __ATOMIC_RELEASE);
  }
  return true;
}

// One compiled copy serves every thread, which keeps results the same however many there are.
template <Phase PHASE> static NEVER_INLINE void part_job(const Run& run, i64 part, i64 turn) {
  visit_part<PHASE>(run, part, turn).save(partial_of(run, part));
}

static NEVER_INLINE void centre_job(const Run& run, i64 job, i64) { centres(run, job); }

struct Crew {
  Board& board;
  bool has_helpers;

  DEVICE bool abandoned() const { return peek(board.abandoned); }

  NEVER_INLINE void share(void (*job)(const Run&, i64, i64), const Run& run, i64 count, i64 turn) {
    if (!has_helpers) {
      for (i64 part = 0; part < count && !abandoned(); ++part) job(run, part, turn);
      return;
    }
    board.job = job, board.run = &run, board.turn = turn, board.first_ticket = board.offered;
    __atomic_store_n(&board.offered, board.offered + count, __ATOMIC_RELEASE);
    while (do_one_job(board)) {
    }
    for (int spins = 0; peek(board.finished) < board.offered;) wait_a_little(spins);
  }

  template <Phase PHASE> DEVICE Tally<PHASE> sweep(const Run& run, i64 turn) {
    const bool whole = run.args.parts == 1;
    if (whole)
      part_job<PHASE>(run, 0, turn);
    else
      share(part_job<PHASE>, run, run.args.parts, turn);
    // An abandoned sweep may have left stale partials; it counts for nothing.
    if (!whole && abandoned()) return {};
    Tally<PHASE> tally = Tally<PHASE>::saved(partial_of(run, 0));
    for (i64 part = 1; part < run.args.parts; ++part)
      tally.merge(Tally<PHASE>::saved(partial_of(run, part)));
    return tally;
  }

  DEVICE void find_centres(const Run& run) { share(centre_job, run, CENTRE_JOBS, 0); }
};

static NEVER_INLINE void advance_run(const Arguments& args, i64 number, Crew crew) {
  Run run(args, number);
  run.begin();
  if (!is_due(run)) return;
  perform(crew, run);
  run.end();
}

// Takes runs, `batch` at a time, until none is left.
EXPORT void take_runs(const Arguments* args, Board* board, i64 batch) {
  for (i64 first;
       (first = __atomic_fetch_add(&board->claimed, batch, __ATOMIC_RELAXED)) < args->runs;)
    for (i64 number = first; number < first + batch && number < args->runs; ++number)
      advance_run(*args, number, {*board, false});
}

EXPORT void lead(const Arguments* args, Board* board, i64) {
  for (i64 number = 0; number < args->runs; ++number) advance_run(*args, number, {*board, true});
  __atomic_store_n(&board->closed, 1, __ATOMIC_RELEASE);
}

EXPORT void help(const Arguments*, Board* board, i64) {
  for (int spins = 0; !peek(board->closed);) {
    if (do_one_job(*board))
      spins = 0;
    else
      wait_a_little(spins);
  }
}
