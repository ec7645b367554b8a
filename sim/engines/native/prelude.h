// What the generated code calls. It includes no header, which keeps its compile short.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;
typedef unsigned __int128 u128;
typedef __int128 i128;

#define EXPORT extern "C" __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
// Inlined, a function would lose what `__restrict` tells the compiler.
#define APART static __attribute__((noinline))

// A register's new value, which waits until all that is clocked has seen the old one.
struct Change { u64 slot, value; };

INLINE void commit(u64 *values, const Change *change, const Change *end) {
  for (; change != end; change++) values[change->slot] = change->value;
}

INLINE u64 lowest_bit(u64 x) { return x & -x; }

// The 64 bits from `offset` on, of words that have zeros below them and `above` over them.
template <class... Words> static inline u64 window(i64 offset, u64 above, Words... given) {
  const u64 words[] = {0, given..., above};
  const i64 last = sizeof...(given) + 1, index = (offset >> 6) + 1;
  if (index < 0) return 0;
  if (index >= last) return above;
  return u64((u128(words[index + 1]) << 64 | words[index]) >> (offset & 63));
}

// As in Amaranth and Python, division rounds down. Dividing by zero gives zero.
template <class T> static inline T quotient(T a, T b) {
  if (b == 0) return 0;
  if (b < 0 && b == T(-1)) return -a;
  return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

template <class T> static inline T modulo(T a, T b) { return b ? a - quotient(a, b) * b : 0; }
