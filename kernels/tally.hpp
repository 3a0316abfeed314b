// The phases of an iteration, and what each gathers from the particles that it visits.

enum Phase { SCOUT, FLY, FLY_MOVE, FLY_JUDGE, SETTLE, SPREAD };

// What the particles of a phase add up to. Each lane keeps its own until they are merged.
template <Phase PHASE> struct Tally {
  static constexpr bool JUDGES = PHASE == FLY || PHASE == FLY_JUDGE;
  static constexpr int FIRST = JUDGES ? 0 : TALLIES;
  static constexpr int END = JUDGES ? TALLIES : PHASE == SPREAD ? TALLIES + SPREADS : FIRST;

  Candidate found = Candidate::none();     // The best new point.
  Candidate champion = Candidate::none();  // The best personal best.
  real evaluations = splat(0);
  real totals[TALLIES + SPREADS];

  static DEVICE bool is_maximum(int slot) { return MAXIMUM_SLOTS >> slot & 1; }
  static DEVICE real neutral(int slot) { return splat(is_maximum(slot) ? -infinity() : 0); }

  DEVICE Tally() {
    each_total([&](int slot) { totals[slot] = neutral(slot); });
  }

  template <class Visit> static DEVICE void each_total(Visit visit) {
    UNROLL
    for (int slot = FIRST; slot < END; ++slot) visit(slot);
  }

  template <class Visit> DEVICE void each_member(Visit visit) {
    if (JUDGES) found.each_member(visit);
    if (JUDGES && ELECTS) champion.each_member(visit);
    if (JUDGES && !ALL_EVALUATED) visit(evaluations);
    each_total([&](int slot) { visit(totals[slot]); });
  }

  DEVICE void add(int slot, mask counts, real term) {
    const real part = choose(counts, term, neutral(slot));
    totals[slot] = is_maximum(slot) ? maximum(totals[slot], part) : totals[slot] + part;
  }

  DEVICE void merge(const Tally& other) {
    if (JUDGES) found.offer(other.found);
    if (JUDGES && ELECTS) champion.offer(other.champion);
    evaluations += other.evaluations;
    each_total([&](int slot) { add(slot, everywhere(true), other.totals[slot]); });
  }

  DEVICE void merge_crew() {
    across_crew(*this, [](Tally& own, auto fetch) {
      Tally other = own;
      other.each_member([&](real& member) { member = fetch(member); });
      own.merge(other);
    });
  }

  // Tallies pass between threads, and between launches, as PARTIAL_SIZE numbers for each part.
  DEVICE void save(scalar* partial) {
    each_member([&](real& member) { *partial++ = lane_of(member, 0); });
  }
  static DEVICE Tally saved(const scalar* partial) {
    Tally tally;
    tally.each_member([&](real& member) { member = splat(*partial++); });
    return tally;
  }
};

DEVICE scalar* partial_of(const Run& run, i64 part) {
  return run.args.partials + (run.number * run.args.parts + part) * PARTIAL_SIZE;
}
