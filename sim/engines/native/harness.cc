// Runs a design, plays its inputs and records its outputs. compiled.py is the other half.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

namespace {

// A design's exports. `in` holds data and valid for each player. `feed` takes new inputs, `step`
// makes an edge on each clock in `due`, and both let the logic settle. The state begins with the
// outputs: ready for each player, valid and data for each taker, and then the watched row.
using PowerUp = void (*)(uint64_t *state, const uint64_t *in, void *const *rams);
using Feed = void (*)(uint64_t *state, const uint64_t *in);
using Step = void (*)(uint64_t *state, uint64_t due);

struct Player {
  const uint64_t *ready;
  uint64_t mask;
  size_t index;
  struct Item { uint64_t value, holds; };
  std::deque<Item> queue = {};
};

struct Taker {
  const uint64_t *valid, *data;
  std::vector<int64_t> times = {};
  std::vector<uint64_t> values = {};
};

struct Clock {
  double period_ps;
  int64_t edges = 0, next_ps = 0;
  std::vector<Player *> players = {};
  std::vector<Taker *> takers = {};

  void schedule() { next_ps = int64_t(++edges * period_ps + 0.5); }
};

struct Run {
  Step step;
  Feed feed;
  uint64_t *state;
  const uint64_t *row;  // It moves up as ports are added before it.
  size_t row_bytes;
  std::vector<Clock> clocks;
  std::deque<Player> players;
  std::deque<Taker> takers;
  std::vector<uint64_t> in, last_row;
  int64_t last_edge_ps = 0;
  std::vector<int64_t> times;
  std::vector<uint8_t> rows;

  // True if that changes an input.
  bool present(const Player &player) {
    uint64_t &data = in[2 * player.index], &valid = in[2 * player.index + 1];
    const uint64_t old_data = data, was_valid = valid;
    valid = !player.queue.empty();
    if (valid) data = player.queue.front().value & player.mask;
    return data != old_data || valid != was_valid;
  }

  void record() {
    uint64_t changed = times.empty();
    for (size_t n = 0; n < last_row.size(); n++) changed |= row[n] ^ last_row[n];
    if (!changed) return;
    std::copy_n(row, last_row.size(), last_row.begin());
    if (!times.empty() && times.back() == last_edge_ps) rows.resize(rows.size() - row_bytes);
    else times.push_back(last_edge_ps);
    auto *bytes = reinterpret_cast<const uint8_t *>(row);
    rows.insert(rows.end(), bytes, bytes + row_bytes);
  }

  void edge(int64_t now) {
    uint64_t due = 0, bit = 1;
    bool has_input = false;
    for (auto &clock : clocks) {
      if (clock.next_ps == now) {
        due |= bit;
        clock.schedule();
        for (auto *player : clock.players)
          if (*player->ready && !player->queue.empty() && !--player->queue.front().holds) {
            player->queue.pop_front();
            has_input |= present(*player);
          }
        for (auto *taker : clock.takers)
          if (*taker->valid) taker->times.push_back(now), taker->values.push_back(*taker->data);
      }
      bit <<= 1;
    }
    step(state, due);
    if (has_input) feed(state, in.data());
    last_edge_ps = now;
    record();
  }
};

} // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT Run *open_run(Step step, Feed feed, uint64_t *state, int64_t row_bytes) {
  auto *run = new Run{step, feed, state, state, size_t(row_bytes)};
  run->last_row.resize((row_bytes + 7) / 8);
  return run;
}

EXPORT void close_run(Run *run) { delete run; }

EXPORT void add_clock(Run *run, const double *period_ps) {
  run->clocks.push_back({*period_ps});
  run->clocks.back().schedule();
}

EXPORT void add_player(Run *run, int64_t clock, uint64_t mask, uint64_t init) {
  run->players.push_back({run->row++, mask, run->players.size()});
  run->clocks[clock].players.push_back(&run->players.back());
  run->in.insert(run->in.end(), {init, 0});
}

EXPORT void add_taker(Run *run, int64_t clock) {
  run->takers.push_back({run->row, run->row + 1});
  run->clocks[clock].takers.push_back(&run->takers.back());
  run->row += 2;
}

EXPORT void start(Run *run, PowerUp power_up, void *const *rams) {
  power_up(run->state, run->in.data(), rams);
}

EXPORT void play(Run *run, int64_t index, const uint64_t *values, const uint64_t *holds, int64_t n) {
  for (int64_t i = 0; i < n; i++) run->players[index].queue.push_back({values[i], holds[i]});
  run->present(run->players[index]);
}

EXPORT int64_t waiting(Run *run, int64_t index) { return run->players[index].queue.size(); }

EXPORT void run_until(Run *run, int64_t end_ps) {
  run->feed(run->state, run->in.data());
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
