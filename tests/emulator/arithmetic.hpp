// What PTX's arithmetic instructions compute. Approximate ones are given exact results.
#pragma once
#include <algorithm>
#include <cfenv>
#include <cmath>

#include "program.hpp"

template <class T> T flushed(const Instruction& in, T value) {
  return in.has(Flag::ftz) && std::fpclassify(value) == FP_SUBNORMAL ? std::copysign(T(0), value)
                                                                     : value;
}

// Sets an instruction's rounding mode for as long as it lives.
struct Rounding {
  const int mode;
  explicit Rounding(const Instruction& in)
      : mode(in.has(Flag::rz)   ? FE_TOWARDZERO
             : in.has(Flag::rm) ? FE_DOWNWARD
             : in.has(Flag::rp) ? FE_UPWARD
                                : FE_TONEAREST) {
    if (mode != FE_TONEAREST) std::fesetround(mode);
  }
  ~Rounding() {
    if (mode != FE_TONEAREST) std::fesetround(FE_TONEAREST);
  }
};

template <class T> bool compare(const Instruction& in, T a, T b) {
  return in.has(a < b ? Flag::lt : a == b ? Flag::eq : a > b ? Flag::gt : Flag::nan);
}

template <class T>
__attribute__((noinline)) T float_operation(const Instruction& in, T a, T b, T c) {
  const bool nan_wins = in.has(Flag::keeps_nan) && (a != a || b != b);
  switch (in.op) {
    case Op::add:
      return a + b;
    case Op::sub:
      return a - b;
    case Op::mul:
      return a * b;
    case Op::mad:
      return std::fma(a, b, c);
    case Op::div:
      return a / b;
    case Op::neg:
      return -a;
    case Op::abs:
      return std::fabs(a);
    case Op::min:
      return nan_wins ? a + b : std::fmin(a, b);
    case Op::max:
      return nan_wins ? a + b : std::fmax(a, b);
    case Op::sqrt:
      return std::sqrt(a);
    case Op::rsqrt:
      return 1 / std::sqrt(a);
    case Op::rcp:
      return 1 / a;
    case Op::ex2:
      return std::exp2(a);
    case Op::lg2:
      return std::log2(a);
    case Op::sin:
      return std::sin(a);
    case Op::cos:
      return std::cos(a);
    case Op::tanh:
      return std::tanh(a);
    case Op::copysign:
      return std::copysign(b, a);
    default:
      throw Fault("no such floating-point instruction");
  }
}

template <class T> u64 float_result(const Instruction& in, u64 x, u64 y, u64 z) {
  const T a = flushed(in, from_bits<T>(x)), b = flushed(in, from_bits<T>(y)),
          c = flushed(in, from_bits<T>(z));
  if (in.op == Op::setp) return compare(in, a, b);
  const Rounding rounding(in);
  const volatile T exact = float_operation(in, a, b, c);
  T result = flushed(in, T(exact));
  if (in.has(Flag::sat)) result = std::fmin(std::fmax(result, T(0)), T(1));
  // The approximate reciprocal of a double has only its upper word.
  const bool coarse = sizeof(T) == 8 && in.op == Op::rcp && in.has(Flag::approx);
  return coarse ? to_bits(result) >> 32 << 32 : to_bits(result);
}

inline u64 convert(const Instruction& in, u64 bits) {
  const Type from = in.source_type, to = in.type;
  if (!is_float(from) && !is_float(to)) return extend(extend(bits, from), to);
  // Wide enough to hold any double and any 64-bit integer exactly.
  volatile long double value = from == Type::f32   ? flushed(in, from_bits<float>(bits))
                               : from == Type::f64 ? from_bits<double>(bits)
                               : is_signed(from)   ? (long double)i64(extend(bits, from))
                                                   : (long double)extend(bits, from);
  if (in.has(Flag::rni)) value = std::nearbyint(value);
  if (in.has(Flag::rzi)) value = std::trunc(value);
  if (in.has(Flag::rmi)) value = std::floor(value);
  if (in.has(Flag::rpi)) value = std::ceil(value);
  if (is_float(to)) {
    if (in.has(Flag::sat)) value = std::fmin(std::fmax(value, 0.0L), 1.0L);
    const Rounding rounding(in);
    const volatile float narrow = float(value);
    const volatile double broad = double(value);
    return to == Type::f32 ? to_bits(flushed(in, float(narrow))) : to_bits(double(broad));
  }
  if (value != value) return 0;
  const long double limit = std::ldexp(1.0L, width(to) - is_signed(to));
  const long double clamped = std::clamp((long double)value, is_signed(to) ? -limit : 0, limit - 1);
  return is_signed(to) ? u64(i64(clamped)) : u64(clamped);
}

inline u64 permute_bytes(u64 bytes, u64 selectors) {
  u64 result = 0;
  for (int k = 0; k < 4; ++k) {
    const int selector = selectors >> 4 * k & 15;
    const u8 byte = bytes >> 8 * (selector & 7);
    result |= u64(selector & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * k;
  }
  return result;
}

inline u64 integer_result(const Instruction& in, u64 x, u64 y, u64 z, u64 w, u64& carry) {
  using u128 = unsigned __int128;
  using i128 = __int128;
  const int bits = width(in.type);
  const bool has_sign = is_signed(in.type);
  const auto widened = [&](u64 value) {
    return has_sign ? i128(i64(extend(value, in.type))) : i128(extend(value, in.type));
  };
  const auto ones = [](u64 count) { return (u128(1) << std::min<u64>(count, 64)) - 1; };
  const i128 a = widened(x), b = widened(y);
  const auto sum = [&](u64 left, u64 right, int sign) {
    const u128 total =
        (left & ones(bits)) + sign * ((right & ones(bits)) + (in.has(Flag::carry) ? carry : 0));
    if (in.has(Flag::cc)) carry = total >> bits & 1;
    return u64(total);
  };
  const auto product = [&] { return u64(u128(a) * u128(b) >> (in.has(Flag::hi) ? bits : 0)); };
  switch (in.op) {
    case Op::setp:
      return compare(in, a, b);
    case Op::add:
      return sum(x, y, 1);
    case Op::sub:
      return sum(x, y, -1);
    case Op::mul:
      return product();
    case Op::mad:
      return in.has(Flag::wide) ? product() + z : sum(product(), z, 1);
    case Op::div:
      if (b) return a / b;
      throw Fault("integer division by zero");
    case Op::rem:
      if (b) return a % b;
      throw Fault("integer division by zero");
    case Op::neg:
      return -a;
    case Op::abs:
      return a < 0 ? -a : a;
    case Op::min:
      return std::min(a, b);
    case Op::max:
      return std::max(a, b);
    case Op::and_:
      return a & b;
    case Op::or_:
      return a | b;
    case Op::xor_:
      return a ^ b;
    case Op::not_:
      return extend(~x, in.type);
    case Op::shl:
      return u128(a) << std::min<u32>(y, bits);
    case Op::shr:
      return a >> std::min<u32>(y, bits);
    case Op::shf: {
      const u64 both = u64(u32(y)) << 32 | u32(x);
      const u32 count = in.has(Flag::wrap) ? z & 31 : std::min<u32>(z, 32);
      return in.has(Flag::left) ? both << count >> 32 : both >> count;
    }
    case Op::bfe: {
      const u128 field = (a >> std::min<u32>(u8(y), bits)) & ones(u8(z));
      return has_sign && u8(z) && field >> (u8(z) - 1) ? field | ~ones(u8(z)) : field;
    }
    case Op::bfi:
      return (y & ~(ones(u8(w)) << u8(z))) | (x & ones(u8(w))) << u8(z);
    case Op::prmt:
      return permute_bytes(u64(u32(y)) << 32 | u32(x), z);
    case Op::clz:
      return a ? __builtin_clzll(a) - (64 - bits) : bits;
    case Op::popc:
      return __builtin_popcountll(a);
    default:
      throw Fault("no such integer instruction");
  }
}
