// Random numbers as a pure function of (seed, run, iteration, purpose, particle, coordinate).
// The generator is SplitMix64 read at a computed position; gpupso/_engine/random.py is its twin.

constexpr u64 GAMMA = 0x9E3779B97F4A7C15;
constexpr u64 PURPOSE_STRIDE = 0xD1B54A32D192ED03;

template <class Word> DEVICE Word mix(Word z) {
  z = (z ^ (z >> 30)) * u64(0xBF58476D1CE4E5B9);
  z = (z ^ (z >> 27)) * u64(0x94D049BB133111EB);
  return z ^ (z >> 31);
}

// The key of a run from the seed's, or of an iteration from its run's.
DEVICE u64 child_key(u64 key, i64 number) { return mix(key + GAMMA * u64(number + 1)); }

DEVICE bits advanced(bits position, u64 distance) {
  return for_words(position, [&](auto word) { return word + distance; });
}

DEVICE bits random_bits(bits position, int purpose) {
  return for_words(position, [&](auto word) { return mix(word + PURPOSE_STRIDE * purpose); });
}

// Half of each word as a number in [0, 1): all 32 bits in float64, the top 23 in float32.
template <bool UPPER> DEVICE real unit(bits value) {
  return from_bits(fraction_from<UPPER>(value) | (EXPONENT_BIAS << FRACTION_BITS)) - scalar(1);
}
