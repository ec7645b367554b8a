// Replays inputs.bin into the module `netlist`, and holds its outputs against outputs.bin.
//
// Usage: replay +broken=LUT END_PS PERIOD_PS...
// It prints "same", or the time of the first difference and the numbers of the wrong outputs.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "Vnetlist.h"
#include "verilated.h"

// Its edges fall where those of the simulator's harness do.
struct Clock {
    double period_ps;
    int64_t edges = 0;

    int64_t next_edge() const { return int64_t((edges + 1) * period_ps + 0.5); }
};

// A file with a record for each change: the time as 64 bits, then the levels, both little-endian.
template <int BITS> class Recording {
  public:
    static constexpr size_t BYTES = (BITS + 7) / 8;

    explicit Recording(const char *name) : file(std::fopen(name, "rb")) {
        if (!file) std::perror(name), std::exit(1);
        read_time();
    }

    const uint8_t *at(int64_t now) {
        while (next_ps <= now && std::fread(levels, BYTES, 1, file)) read_time();
        return levels;
    }

  private:
    void read_time() {
        if (!std::fread(&next_ps, sizeof next_ps, 1, file)) next_ps = INT64_MAX;
    }

    FILE *file;
    int64_t next_ps;
    uint8_t levels[BYTES];
};

int main(int argc, char **argv) {
    const int64_t end = std::atoll(argv[2]);
    std::vector<Clock> clocks;
    for (int n = 3; n < argc; n++) clocks.push_back({std::atof(argv[n])});
    Recording<INPUT_BITS> inputs("inputs.bin");
    Recording<OUTPUT_BITS> outputs("outputs.bin");

    VerilatedContext context;
    context.commandArgs(argc, argv);
    Vnetlist top(&context);
    for (int64_t now = 0; now <= end;) {
        // An input that is recorded at an edge has changed just after it.
        top.clocks = 0;
        std::memcpy(&top.inputs, inputs.at(now), inputs.BYTES);
        top.eval();
        const uint8_t *expected = outputs.at(now);
        const auto *found = reinterpret_cast<const uint8_t *>(&top.outputs);
        if (std::memcmp(found, expected, outputs.BYTES)) {
            std::printf("%lld", static_cast<long long>(now));
            for (int n = 0; n < OUTPUT_BITS; n++)
                if ((found[n / 8] ^ expected[n / 8]) >> n % 8 & 1) std::printf(" %d", n);
            return 0;
        }

        now = INT64_MAX;
        for (const Clock &clock : clocks) now = std::min(now, clock.next_edge());
        for (size_t n = 0; n < clocks.size(); n++)
            if (clocks[n].next_edge() == now) clocks[n].edges++, top.clocks |= 1 << n;
        top.eval();
    }
    std::puts("same");
}
