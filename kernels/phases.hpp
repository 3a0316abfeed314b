// One iteration of one run, the same on the CPU and the GPU. A driver supplies a `crew` that
// spreads each phase over the particles. The functions named rule_* and objective are generated.

// With immediate updating, an iteration is one sweep for each particle in turn.
constexpr i64 EVERYONE = -1;

DEVICE bool speaks_for_team() { return team_rank() == 0; }

// Finds each particle's NEAREST neighbours by insertion, before anyone moves.
DEVICE void scout(const Particle& me) {
  Candidate nearest[NEAREST + 1];
  for (int k = 0; k < NEAREST; ++k) nearest[k] = Candidate::none();
  for (i64 other = 0; other < me.run.args.particles; ++other) {
    const scalar* theirs = me.run.arrays[X] + row_of(other);
    const real distance = me.sum_over_coordinates<true>(me.present, [&](const Site& at) {
      const real gap = at.get(X) - (ROWS ? at.along(theirs) : splat(theirs[i64(at.d) * TILE]));
      return gap * gap;
    });
    Candidate carried = {splat(scalar(other)), splat(0), lower_to(distance, splat(infinity()))};
    const mask is_other = unequal(carried.index, me.index);
    for (int k = 0; k < NEAREST; ++k) {
      const Candidate held = nearest[k];
      const mask closer = is_other & carried.beats(held);
      nearest[k].take(closer, carried);
      carried.take(closer, held);
    }
  }
  for (int k = 0; k < NEAREST; ++k) me.keep(FIRST_NEAREST + k, nearest[k].index);
}

// A settled particle's velocity decays for ever, and subnormal numbers slow a CPU a hundredfold.
DEVICE void tidy(const Particle& me) {
  me.each_coordinate<true>(me.in_turn, [](const Site& at) {
    const real velocity = at.get(VELOCITY);
    at.set(VELOCITY, choose(less(fabs(velocity), splat(NEGLIGIBLE)), splat(0), velocity));
  });
}

// Moves, evaluates and judges. A Python objective is called between FLY_MOVE and FLY_JUDGE.
template <Phase PHASE> DEVICE void fly(Particle& me, Tally<PHASE>& tally) {
  const Run& run = me.run;
  UNROLL
  for (int slot = 0; slot < CARRIED; ++slot) me.variables[slot] = me.stored(slot);

  if (PHASE == FLY_JUDGE) {
    me.evaluated = me.in_turn & me.stored_flag(EVALUATED);
    me.value = me.stored(VALUE);
    if (CONSTRAINED) me.violation = me.stored(VIOLATION);
  } else if (run.starting()) {
    rule_start(run, me);
  } else {
    rule_move(run, me);
    if (VELOCITY && run.counters.step % TIDY_PERIOD == 0) tidy(me);
  }
  team_sync();
  if (PHASE == FLY && (ALL_EVALUATED || any(me.evaluated)))
    objective(me.point(), run.args.data, me);

  if (PHASE == FLY_MOVE) {
    me.keep_flag(EVALUATED, me.evaluated);
  } else {
    rule_judge(run, me);
    const mask counts = me.evaluated & everywhere(speaks_for_team());
    tally.found.offer(counts, {me.index, me.violation, me.value});
    tally.evaluations += choose(counts, splat(1), splat(0));
    rule_survey(run, me, me.present & everywhere(speaks_for_team()), tally);
    // Copying a short row under a mask costs less than a branch that cannot be predicted.
    if (GATHERS)
      me.keep_flag(ACCEPTED, me.accepted);
    else if (HAS_MEMORY)
      me.each_coordinate<true, (DIM > 32)>(me.accepted,
                                           [](const Site& at) { at.set(P, at.fresh_position()); });
  }
  UNROLL
  for (int slot = 0; slot < CARRIED; ++slot) me.keep(slot, me.variables[slot]);
  team_sync();
}

// When particles read each other, new personal bests are published only after all have moved.
DEVICE void settle(const Run& run, i64 first) {
  const Particle me(run, first, run.args.particles);
  const mask accepted = me.present & me.stored_flag(ACCEPTED);
  team_sync();
  if (!any(accepted)) return;
  if (HAS_MEMORY) me.each_coordinate<true>(accepted, [](const Site& at) { at.set(P, at.get(X)); });
  me.keep(SHOWN_VALUE, me.stored(KEPT_VALUE));
  if (CONSTRAINED) me.keep(SHOWN_VIOLATION, me.stored(KEPT_VIOLATION));
  me.keep(ACCEPTED, splat(0));
}

// Runs a phase on this thread's share of the particles from `first` to before `end`.
template <Phase PHASE> DEVICE Tally<PHASE> visit(const Run& run, i64 first, i64 end, i64 turn) {
  Tally<PHASE> tally;
  const i64 population = PHASE == SETTLE ? run.args.particles : run.population();
  end = end < population ? end : population;
  // The survey needs everyone; without one, only the particle whose turn it is matters.
  if (IMMEDIATE && turn != EVERYONE &&
      (PHASE == SETTLE || PHASE == SCOUT || (TALLIES == 0 && !ELECTS))) {
    const i64 tile = turn / LANES * LANES;
    first = tile > first ? tile : first;
    end = turn < end ? turn + 1 : end;
  }
  for (i64 at = first + crew_rank() / TEAM * LANES; at < end; at += crew_size() / TEAM * LANES) {
    if constexpr (PHASE == SETTLE) {
      settle(run, at);
    } else {
      Particle me(run, at, population);
      if (IMMEDIATE && turn != EVERYONE) me.in_turn = equal(me.index, splat(scalar(turn)));
      if constexpr (PHASE == SCOUT)
        scout(me);
      else if constexpr (PHASE == SPREAD)
        rule_spread(run, me, me.present & everywhere(speaks_for_team()), tally);
      else
        fly(me, tally);
    }
  }
  tally.merge_crew();
  return tally;
}

template <Phase PHASE> DEVICE Tally<PHASE> visit_part(const Run& run, i64 part, i64 turn) {
  return visit<PHASE>(run, part * run.args.part_size, (part + 1) * run.args.part_size, turn);
}

template <Phase PHASE> DEVICE void publish(const Run& run, const Tally<PHASE>& tally) {
  if (crew_rank() == 0)
    tally.each_total(
        [&](int slot) { run.variable(FIRST_TALLY + slot) = lane_of(tally.totals[slot], 0); });
  crew_sync();
}

// Records a sweep: its evaluations, and its best point if that beats the run's.
template <Phase PHASE> DEVICE void crown(Run& run, const Tally<PHASE>& tally) {
  run.counters.evaluations +=
      ALL_EVALUATED ? run.args.particles : i64(lane_of(tally.evaluations, 0));
  // Index -1 makes the record win a tie; the first sweep sets a record whatever it finds.
  const Candidate record = {splat(run.starting() ? infinity() : -1),
                            splat(CONSTRAINED ? run.variable(BEST_VIOLATION) : 0),
                            splat(run.variable(BEST_VALUE))};
  const bool improves = lane_of(tally.found.beats(record), 0);
  crew_sync();
  if (improves) {
    const scalar* position = run.arrays[X] + row_of(i64(lane_of(tally.found.index, 0)));
    for (int d = crew_rank(); d < DIM; d += crew_size())
      run.arrays[G][d] = position[i64(d) * COORDINATE_STRIDE];
  }
  if (crew_rank() == 0) {
    if (improves) run.variable(BEST_VALUE) = lane_of(tally.found.value, 0);
    if (improves && CONSTRAINED) run.variable(BEST_VIOLATION) = lane_of(tally.found.violation, 0);
    if (ELECTS) run.variable(CHAMPION) = lane_of(tally.champion.index, 0);
  }
  publish(run, tally);
}

// The mean over the particles of one job's coordinates. Adding up offsets from the best point
// keeps the digits that matter once the swarm has closed in on it.
DEVICE void centre(const Run& run, int source, int target, i64 job) {
  constexpr int WIDTH = LANES > 1 ? 8 : 1;
  const i64 population = run.population();
  const scalar *values = run.arrays[source], *best = run.arrays[G];
  const i64 first = ROWS ? (job * crew_size() + crew_rank()) * WIDTH * LANES : job * WIDTH;
  real sums[WIDTH] = {};
  auto each_column = [&](auto body) {
    UNROLL
    for (int k = 0; k < WIDTH; ++k)
      if (const i64 d = first + k * (ROWS ? LANES : 1); d < DIM) body(sums[k], d);
  };
  if constexpr (ROWS) {
    for (i64 particle = 0; particle < population; ++particle)
      each_column(
          [&](real& sum, i64 d) { sum += load(values + row_of(particle) + d) - load(best + d); });
    each_column([&](real& sum, i64 d) {
      store(run.arrays[target] + d, load(best + d) + sum / scalar(population));
    });
  } else {
    for (i64 particle = crew_rank() * LANES; particle < population;
         particle += crew_size() * LANES) {
      const mask present = less(scalar(particle) + lane_numbers(), splat(scalar(population)));
      each_column([&](real& sum, i64 d) {
        sum += choose(present, load(values + row_of(particle) + d * TILE) - best[d], splat(0));
      });
    }
    each_column([&](real& sum, i64 d) {
      across_crew(sum, [](real& own, auto fetch) { own += fetch(own); });
      if (crew_rank() == 0) run.arrays[target][d] = best[d] + lane_of(sum, 0) / scalar(population);
    });
  }
}

DEVICE void centres(const Run& run, i64 job) {
  centre(run, X, MEAN_X, job);
  if (NEEDS_MEAN_P) centre(run, P, MEAN_P, job);
}

// Ends an iteration: updates the run's variables, tests the stop rules and keeps the history.
DEVICE void conclude(Run& run) {
  rule_conclude(run);
  crew_sync();
  if (run.args.trace && crew_rank() == 0) {
    const i64 entry = run.number * run.args.iterations + run.counters.step - run.args.first_step;
    for (int slot = 0; slot < RUN_SLOTS; ++slot)
      run.args.trace[entry * RUN_SLOTS + slot] = run.variable(slot);
    run.args.trace_evaluations[entry] = run.counters.evaluations;
  }
  run.key = child_key(run.run_key, ++run.counters.step);
}

template <class Crew> DEVICE void measure(Crew& crew, const Run& run) {
  crew.find_centres(run);
  publish(run, crew.template sweep<SPREAD>(run, EVERYONE));
}

template <Phase PHASE, class Crew> DEVICE void take_turn(Crew& crew, Run& run, i64 turn) {
  if constexpr (NEAREST > 0 && PHASE != FLY_JUDGE)
    if (!run.starting()) crew.template sweep<SCOUT>(run, turn);
  const Tally<PHASE> tally = crew.template sweep<PHASE>(run, turn);
  if (PHASE == FLY_MOVE) return;
  if constexpr (GATHERS) crew.template sweep<SETTLE>(run, turn);
  crown(run, tally);
  if (turn != EVERYONE && turn + 1 < run.args.particles) return;
  if constexpr (MEASURES)
    measure(crew, run);
  else if constexpr (NEEDS_MEAN)
    crew.find_centres(run);
  conclude(run);
}

// Does the launch's task for one run.
template <class Crew> DEVICE void perform(Crew& crew, Run& run) {
  const Arguments& args = run.args;
  if (args.task == MEASURE) {
    measure(crew, run);
  } else if constexpr (EXTERNAL) {
    if (args.task == MOVE)
      take_turn<FLY_MOVE>(crew, run, args.turn);
    else
      take_turn<FLY_JUDGE>(crew, run, args.turn);
  } else {
    for (i64 k = 0; k < args.iterations && run.counters.status == 0 && !crew.abandoned(); ++k) {
      const bool one_by_one = IMMEDIATE && !run.starting();
      for (i64 turn = one_by_one ? 0 : EVERYONE; turn < (one_by_one ? args.particles : 0); ++turn)
        take_turn<FLY>(crew, run, turn);
    }
  }
}

// A run that has stopped is frozen, but can still be measured.
DEVICE bool is_due(const Run& run) { return run.counters.status == 0 || run.args.task == MEASURE; }
