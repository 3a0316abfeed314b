// A decoded kernel. ptx.py and instructions.py produce these, and read the names of the enums here.
#pragma once
#include <cstdint>
#include <cstring>
#include <stdexcept>

using u8 = uint8_t;
using u32 = uint32_t;
using u64 = uint64_t;
using i64 = int64_t;

enum class Type { u8, u16, u32, u64, s8, s16, s32, s64, f32, f64, pred };
enum class Op {
  mov,
  cvt,
  selp,
  setp,
  ld,
  st,
  copy,
  bra,
  call,
  ret,
  exit,
  trap,
  barrier,
  warp_barrier,
  shfl,
  add,
  sub,
  mul,
  mad,
  div,
  rem,
  neg,
  abs,
  min,
  max,
  and_,
  or_,
  xor_,
  not_,
  shl,
  shr,
  shf,
  bfe,
  bfi,
  prmt,
  clz,
  popc,
  sqrt,
  rsqrt,
  rcp,
  ex2,
  lg2,
  sin,
  cos,
  tanh,
  copysign
};
enum class Space { global, shared, local, param, generic };
// Modifiers, as bit positions. `lt`, `eq`, `gt` and `nan` are the outcomes that a setp accepts.
enum class Flag {
  ftz,
  sat,
  rz,
  rm,
  rp,
  rni,
  rzi,
  rmi,
  rpi,
  hi,
  wide,
  cc,
  carry,
  lt,
  eq,
  gt,
  nan,
  left,
  wrap,
  approx,
  up,
  down,
  bfly,
  negated_guard,
  keeps_nan
};

struct Instruction {
  Op op;
  Type type, source_type;
  Space space;
  u32 flags;
  int guard;        // A register. Constants live in registers too.
  int operands[5];  // The destination, if any, comes first.
  int immediate;    // An address offset, a jump's target or a number of bytes.
  int line;

  bool has(Flag flag) const { return flags >> int(flag) & 1; }
};

// The first registers of every thread. The constants follow.
enum class Special {
  always,
  scratch,
  carry,
  tid,
  ntid = 6,
  ctaid = 9,
  nctaid = 12,
  laneid = 15,
  count
};

struct Kernel {
  const Instruction* code;
  const u64* constants;
  i64 instructions, constant_count, registers, local_bytes, shared_bytes;
};

struct Fault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline bool is_float(Type type) { return type == Type::f32 || type == Type::f64; }
inline bool is_signed(Type type) { return type >= Type::s8 && type <= Type::s64; }

inline int width(Type type) {
  static const int widths[] = {8, 16, 32, 64, 8, 16, 32, 64, 32, 64, 1};
  return widths[int(type)];
}

// The low bits of a register, with their sign extended if the type has one.
inline u64 extend(u64 value, Type type) {
  const int spare = 64 - width(type);
  return is_signed(type) ? u64(i64(value << spare) >> spare) : value << spare >> spare;
}

template <class T> T from_bits(u64 bits) {
  T value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

template <class T> u64 to_bits(T value) {
  u64 bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  return bits;
}
