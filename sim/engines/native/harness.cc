// Runs a design, plays its inputs and records its outputs. compiled.py is the other half.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

namespace {

// A design's exports. `in` holds data and valid for each player. `step` makes an edge on each
// clock in `due`, and leaves in `out` what their ports held before it: ready for each player, and
// then valid and data for each taker.
using PowerUp = void (*)(void *state, const uint64_t *in, void *const *rams);
using Step = void (*)(void *state, uint64_t due, uint64_t *out, const uint64_t *in, void *const *rams);
using Watch = void (*)(const void *state, uint64_t *row, const uint64_t *in, void *const *rams);

struct Clock {
  double period_ps;
  int64_t edges = 0, next_ps = 0;

  void schedule() { next_ps = int64_t(++edges * period_ps + 0.5); }
};

struct Player {
  uint64_t clock_bit, mask;
  struct Item { uint64_t value, holds; };
  std::deque<Item> queue = {};
};

struct Taker {
  uint64_t clock_bit;
  std::vector<int64_t> times = {};
  std::vector<uint64_t> values = {};
};

struct Run {
  Step step;
  Watch watch;
  void *state;
  void *const *rams;
  size_t row_bytes;
  std::vector<Clock> clocks;
  std::vector<Player> players;
  std::vector<Taker> takers;
  std::vector<uint64_t> in, out, row, last_row;
  int64_t last_edge_ps = 0;
  std::vector<int64_t> times;
  std::vector<uint8_t> rows;

  void present(size_t index) {
    auto &player = players[index];
    in[2 * index + 1] = !player.queue.empty();
    if (!player.queue.empty()) in[2 * index] = player.queue.front().value & player.mask;
  }

  void record() {
    watch(state, row.data(), in.data(), rams);
    uint64_t changed = times.empty();
    for (size_t n = 0; n < row.size(); n++) changed |= row[n] ^ last_row[n];
    if (!changed) return;
    row.swap(last_row);
    if (!times.empty() && times.back() == last_edge_ps) rows.resize(rows.size() - row_bytes);
    else times.push_back(last_edge_ps);
    auto *bytes = reinterpret_cast<const uint8_t *>(last_row.data());
    rows.insert(rows.end(), bytes, bytes + row_bytes);
  }

  void edge(int64_t now) {
    uint64_t due = 0;
    for (size_t n = 0; n < clocks.size(); n++)
      if (clocks[n].next_ps == now) due |= 1ull << n, clocks[n].schedule();
    step(state, due, out.data(), in.data(), rams);

    const uint64_t *port = out.data();
    for (auto &player : players) {
      if (*port && due & player.clock_bit && !player.queue.empty() && !--player.queue.front().holds) {
        player.queue.pop_front();
        present(port - out.data());
      }
      port++;
    }
    for (auto &taker : takers) {
      if (port[0] && due & taker.clock_bit) taker.times.push_back(now), taker.values.push_back(port[1]);
      port += 2;
    }
    last_edge_ps = now;
    record();
  }
};

} // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT Run *open_run(Step step, Watch watch, void *state, void *const *rams, int64_t row_bytes) {
  auto *run = new Run{step, watch, state, rams, size_t(row_bytes)};
  run->row.resize((row_bytes + 7) / 8);
  run->last_row = run->row;
  return run;
}

EXPORT void close_run(Run *run) { delete run; }

EXPORT void add_clock(Run *run, const double *period_ps) {
  run->clocks.push_back({*period_ps});
  run->clocks.back().schedule();
}

EXPORT void add_player(Run *run, int64_t clock, uint64_t mask, uint64_t init) {
  run->players.push_back({1ull << clock, mask});
  run->in.insert(run->in.end(), {init, 0});
  run->out.push_back(0);
}

EXPORT void add_taker(Run *run, int64_t clock) {
  run->takers.push_back({1ull << clock});
  run->out.insert(run->out.end(), {0, 0});
}

EXPORT void start(Run *run, PowerUp power_up) { power_up(run->state, run->in.data(), run->rams); }

EXPORT void play(Run *run, int64_t index, const uint64_t *values, const uint64_t *holds, int64_t n) {
  for (int64_t i = 0; i < n; i++) run->players[index].queue.push_back({values[i], holds[i]});
  run->present(index);
}

EXPORT int64_t waiting(Run *run, int64_t index) { return run->players[index].queue.size(); }

EXPORT void run_until(Run *run, int64_t end_ps) {
  run->record();
  for (;;) {
    int64_t now = INT64_MAX;
    for (auto &clock : run->clocks) now = std::min(now, clock.next_ps);
    if (now > end_ps) break;
    run->edge(now);
  }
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
  run->rows = std::vector<uint8_t>(run->rows.end() - run->row_bytes, run->rows.end());
}
