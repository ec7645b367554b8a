// Runs a CXXRTL design, plays its inputs and records its outputs. compiled.py is the other half.
// design.h defines the design, `Top`, `bind` and the sizes.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

#include <cxxrtl/cxxrtl.h>

namespace {

struct Pin {
  cxxrtl::chunk_t *chunks = nullptr;
  size_t count = 0;

  Pin() = default;
  template <size_t N> Pin(cxxrtl::value<N> &v) : chunks(v.data), count(v.chunks) {}
  template <size_t N> Pin(cxxrtl::wire<N> &w) : Pin(w.curr) {}

  uint64_t get() const { return chunks[0] | (count > 1 ? uint64_t(chunks[1]) << 32 : 0); }
  void set(uint64_t v) {
    chunks[0] = uint32_t(v);
    if (count > 1) chunks[1] = uint32_t(v >> 32);
  }
};

struct Clock {
  Pin level, previous;
  double period_ps;
  int64_t edges = 0, next_ps;

  void schedule() { next_ps = int64_t(++edges * period_ps + 0.5); }
};

struct Player {
  size_t clock;
  Pin data, valid, ready;
  uint64_t mask;
  struct Item { uint64_t value, holds; };
  std::deque<Item> queue = {};

  void present() {
    valid.set(!queue.empty());
    if (!queue.empty()) data.set(queue.front().value & mask);
  }
};

struct Taker {
  size_t clock;
  Pin data, valid;
  std::vector<int64_t> times = {};
  std::vector<uint64_t> values = {};
};

struct Ports {
  Pin watched;
  std::vector<Clock> clocks;
  std::vector<Player> players;
  std::vector<Taker> takers;
};

} // namespace

#include "design.h"

namespace {

struct Run : Ports {
  Top top;
  bool settles_at_once;
  int64_t last_edge_ps = 0;
  uint8_t last_row[WATCHED_BYTES];
  std::vector<int64_t> times;
  std::vector<uint8_t> rows;

  void record() {
    if (!times.empty() && !memcmp(last_row, watched.chunks, WATCHED_BYTES)) return;
    memcpy(last_row, watched.chunks, WATCHED_BYTES);
    if (times.empty() || times.back() != last_edge_ps) {
      times.push_back(last_edge_ps);
      rows.insert(rows.end(), last_row, last_row + WATCHED_BYTES);
    } else {
      memcpy(&*(rows.end() - WATCHED_BYTES), last_row, WATCHED_BYTES);
    }
  }

  // The clocks stay high, and an edge is made by clearing CXXRTL's memory of the last level.
  // One eval() then yields both the next state and the outputs as they were before the edge.
  void edge(int64_t now) {
    if (!settles_at_once) top.step();
    for (auto &clock : clocks)
      if (clock.next_ps == now && clock.previous.chunks) clock.previous.set(0);
    top.eval();
    record();
    for (auto &taker : takers)
      if (clocks[taker.clock].next_ps == now && taker.valid.get()) {
        taker.times.push_back(now);
        taker.values.push_back(taker.data.get());
      }
    for (auto &player : players)
      if (!player.queue.empty() && clocks[player.clock].next_ps == now && player.ready.get() &&
          !--player.queue.front().holds) {
        player.queue.pop_front();
        player.present();
      }
    top.commit();
    for (auto &clock : clocks)
      if (clock.next_ps == now) clock.schedule();
    last_edge_ps = now;
  }
};

} // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT Run *open_run(const double *periods_ps) {
  auto *run = new Run;
  bind(run->top, *run);
  for (auto &clock : run->clocks) {
    clock.period_ps = *periods_ps++;
    clock.schedule();
    clock.level.set(1);
    if (clock.previous.chunks) clock.previous.set(1);
  }
  run->settles_at_once = run->top.eval();
  return run;
}

EXPORT void close_run(Run *run) { delete run; }

EXPORT void play(Run *run, int64_t index, const uint64_t *values, const uint64_t *holds, int64_t n) {
  auto &player = run->players[index];
  for (int64_t i = 0; i < n; i++) player.queue.push_back({values[i], holds[i]});
  player.present();
}

EXPORT int64_t waiting(Run *run, int64_t index) { return run->players[index].queue.size(); }

EXPORT void run_until(Run *run, int64_t end_ps) {
  for (;;) {
    int64_t now = INT64_MAX;
    for (auto &clock : run->clocks) now = std::min(now, clock.next_ps);
    if (now > end_ps) break;
    run->edge(now);
  }
  run->top.step();
  run->record();
}

EXPORT int64_t count_taken(Run *run, int64_t index) { return run->takers[index].times.size(); }

EXPORT void move_taken(Run *run, int64_t index, int64_t *times, uint64_t *values) {
  auto &taker = run->takers[index];
  std::copy(taker.times.begin(), taker.times.end(), times);
  std::copy(taker.values.begin(), taker.values.end(), values);
  taker.times.clear();
  taker.values.clear();
}

EXPORT int64_t count_rows(Run *run) { return run->times.size(); }

EXPORT void copy_rows(Run *run, int64_t *times, uint8_t *rows) {
  std::copy(run->times.begin(), run->times.end(), times);
  std::copy(run->rows.begin(), run->rows.end(), rows);
}

EXPORT void forget(Run *run) {
  if (run->times.empty()) return;
  run->times = std::vector<int64_t>{run->times.back()};
  run->rows = std::vector<uint8_t>(run->last_row, run->last_row + WATCHED_BYTES);
}
