"""The management with a flash, a memory that stalls at random, and a host at its mailbox."""

import random
from functools import cache

import numpy as np
from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import connect

from rxcard.boards.catalog import find_board
from rxcard.gateware.counters import counts_to
from rxcard.gateware.management.interface import NETWORK_STATE
from rxcard.gateware.management.management import Management
from rxcard.gateware.parameters import ParameterFile
from rxcard.gateware.streams import fires
from rxcard.planner.capacity import UNIVERSAL_CORE_HZ, flash_map
from rxcard.planner.universal.boot_count import boot_count_sectors
from rxcard.planner.universal.configuration import CardParameters, card_parameters
from rxcard.planner.universal.image import ConfigurationImage, image_id
from rxcard.planner.universal.management import (
    EVERY_CARD,
    HELLO_BODY,
    MOST_DATA_BYTES,
    NO_KEY,
    TAG_BYTES,
    CardFlags,
    Operation,
    Order,
    Outcome,
    key_record,
    tag,
)
from rxcard.sim.card.flash import FlashStandIn
from rxcard.sim.engines.bench import Bench, Port, named_ram
from rxcard.sim.engines.compiled import CompiledEngine
from rxcard.sim.models.flash import PARTS, FlashState
from support.outside import compiler

BOARD = "colorlight-5a-75b-v8.0"
LAYOUT, MILLISECOND_CYCLES = 0x1A2B3C4D, 10
KEY, SPARE_ID = bytes.fromhex("8f1c7be2a4d9035e66b0c1f7529a3d48"), b"spare id"
NETWORK = {"source": 2, "prefix": 23, "ip": 0xC0000207, "mac": 0x021122334455, "control_port": 4050}
_STEP_CYCLES = 500


def target_of(board=BOARD):
    return find_board(board).target


PLACES = flash_map(target_of())


def image(name="wall", picture=(), sources=b"", layout=LAYOUT):
    card = card_parameters(0xF1000000 + len(name), name)
    return ConfigurationImage(layout, tuple(card.words()), tuple(picture), sources).pack()


def flash_state(part="W25Q32JV", *, key=KEY, count=0x12345670, slots=(), places=PLACES, **options):
    pieces = dict(zip(places.slots, slots, strict=False))
    if key:
        pieces[places.key] = key_record(key, SPARE_ID)
    if key and count:
        pieces[places.boot_count] = boot_count_sectors(count)
    return FlashState.erased(PARTS[part], **options).holding(pieces)


def _add_memory(m, port, faulty):
    """Reads come back late, and all three streams stall."""
    noise = Signal(31, init=0x1234567)
    m.d.sync += noise.eq(Cat(noise[30:25:-1] ^ noise[27:22:-1], noise))
    m.submodules.sdram = ram = named_ram("staging", 32, 1 << len(port.reads.payload.address))
    m.submodules.responses = fifo = SyncFIFO(width=32, depth=8)
    write, read = ram.write_port(), ram.read_port(domain="comb")
    is_open = Signal()
    m.d.sync += is_open.eq(noise[0] | is_open & ~fires(port.words))
    m.d.comb += [
        port.writes.ready.eq(noise[1:3].all()),
        write.en.eq(fires(port.writes) & ~faulty),
        write.addr.eq(port.writes.payload.address),
        write.data.eq(port.writes.payload.word),
        port.written.eq(noise[3]),
        port.reads.ready.eq(fifo.w_rdy & noise[4]),
        read.addr.eq(port.reads.payload.address),
        fifo.w_en.eq(fires(port.reads)),
        fifo.w_data.eq(read.data),
        port.words.valid.eq(fifo.r_rdy & is_open),
        port.words.payload.eq(fifo.r_data),
        fifo.r_en.eq(fires(port.words)),
    ]


@cache
def compiled(board):
    compiler()
    m = Module()
    file = ParameterFile(CardParameters())
    card, reset = Management(file.parameters, target_of(board), layout=LAYOUT), Signal()
    m.submodules.card = ResetInserter(reset)(card)
    m.d.comb += card.tick.eq(counts_to(m, MILLISECOND_CYCLES - 1, 1, clear=card.tick))
    m.submodules.file = ResetInserter(card.clearing | reset)(file)
    m.submodules.flash = flash = FlashStandIn(card.flash, UNIVERSAL_CORE_HZ)
    connect(m, card.words, file.words)
    _add_memory(m, card.staging, card.memory_faulty)
    m.d.comb += card.network.eq(NETWORK_STATE.const(NETWORK))
    play = {
        "reset": Port(reset),
        "orders": Port.into(card.mailbox.orders),
        "listening": Port(card.mailbox.answers.ready, init=1),
        "is_dark": Port(card.is_dark, init=1),
        "playing": Port(card.probe.playing),
        "memory_faulty": Port(card.memory_faulty),
        "picture_wanted": Port(card.picture_wanted),
        "picture_ready": Port(card.picture.ready, init=1),
    }
    state = Cat(card.loading, card.clearing, card.settled, card.card_mac_valid, card.card_mac)
    before = Signal.like(state)
    m.d.sync += before.eq(state)
    collect = {
        "answers": Port.out_of(card.mailbox.answers),
        "words": Port.out_of(card.words),
        "picture": Port.out_of(card.picture),
        "probe_words": Port.out_of(card.probe.words),
        "requests": Port.out_of(card.probe.requests),
        "state": Port(state, valid=state != before),
    }
    bench = Bench(m, {"sync": UNIVERSAL_CORE_HZ}, {}, play | flash.play, collect | flash.collect)
    return flash, CompiledEngine(bench)


class ManagedCard:
    """A card from power-up. There is one engine, so a new card ends the one before."""

    def __init__(self, state, *, key=KEY, board=BOARD, memory_faulty=False, scale=1e-4, **options):
        stand_in, self.engine = compiled(board)
        self.engine.restart()
        self.engine.play("memory_faulty", memory_faulty)
        self.flash = stand_in.start(self.engine, state, scale=scale, **options)
        self._start(key)

    def reset(self):
        """As a loss of the PLL's lock does: the flash goes on, and the RAMs keep their contents."""
        self.engine.play("reset", 1)
        self.engine.run_cycles(_STEP_CYCLES)
        self.engine.play("reset", 0)
        self.taken("state")
        self._start(self.key)

    def _start(self, key):
        self.states, self._heard = [], []
        while not any(bits & 4 for _, bits in self.states):
            assert self.engine.cycles < 20_000_000
            self.engine.run_cycles(_STEP_CYCLES)
            self.states += self.taken("state", timed=True)
        self.mac = (self.states[-1][1] >> 4).to_bytes(6)
        self.key, self.nonce = key, 0
        self.hello()

    def taken(self, port, timed=False):
        times_ps, values = self.engine.collected(port)
        cycles = np.rint(times_ps * (float(UNIVERSAL_CORE_HZ) / 1e12)).astype(int)
        return [*zip(cycles.tolist(), values.tolist(), strict=True)] if timed else values.tolist()

    def post(self, message):
        halfwords = np.frombuffer(message, ">u2").astype(np.uint64)
        halfwords[-1] |= np.uint64(1 << 16)
        self.engine.play("orders", halfwords)

    def exchange(self, message, cycles=2_000_000):
        """The answer's bytes, or None if none comes within so many cycles."""
        self.post(message)
        return self.receive(cycles / UNIVERSAL_CORE_HZ) or None

    def hello(self):
        """The fields of its answer. It also brings the key and the nonce up to date."""
        message = self.exchange(Order(Operation.HELLO, EVERY_CARD, HELLO_BODY.size).pack(NO_KEY))
        answer = Order.unpack(message)
        names = "protocol flags source prefix ip mac port layout image_id fingerprint"
        names += " board version name"
        status = dict(zip(names.split(), HELLO_BODY.unpack(answer.data), strict=True))
        status |= {name: status[name].rstrip(b"\0").decode() for name in names.split()[-3:]}
        self.key = self.key if status["flags"] & CardFlags.KEYED else NO_KEY
        assert message[-TAG_BYTES:] == tag(self.key, message[:-TAG_BYTES])
        assert (answer.card, answer.outcome) == (self.mac, Outcome.DONE)
        self.nonce = answer.nonce
        return status

    @property
    def flags(self):
        return CardFlags(self.hello()["flags"])

    def order(self, operation, address=0, data=b"", length=None):
        length = len(data) if length is None else length
        return Order(operation, self.mac, length, address, self.nonce, data)

    def answer_to(self, order, key=None):
        message = self.exchange(order.pack(key or self.key))
        assert message[-TAG_BYTES:] == tag(self.key, message[:-TAG_BYTES])
        answer = Order.unpack(message)
        assert answer[:4] == order[:4]
        self.nonce = answer.nonce
        return answer

    def ask(self, *fields, **more):
        """The outcome of an order that is signed and fresh, and so uses its nonce up."""
        answer = self.answer_to(order := self.order(*fields, **more))
        assert answer.nonce == order.nonce + 1
        assert answer.outcome == Outcome.DONE or not answer.data
        self.data = answer.data
        return Outcome(answer.outcome)

    def do(self, *fields, **more):
        assert self.ask(*fields, **more) == Outcome.DONE
        return self.data

    def stage(self, whole):
        for at in range(0, len(whole), MOST_DATA_BYTES):
            self.do(Operation.STAGE, at, whole[at : at + MOST_DATA_BYTES])

    def apply(self, whole):
        self.stage(whole)
        return self.ask(Operation.APPLY, image_id(whole))

    def configure(self, whole):
        assert self.apply(whole) == Outcome.DONE
        self.do(Operation.CONFIRM, image_id(whole))

    # With these it is a `TimedChannel`, for the host's client.
    name = "the bench"

    @property
    def now_s(self):
        return self.engine.now_ps / 1e12

    send = post

    def receive(self, timeout_s):
        end_s = self.now_s + timeout_s
        while not any(each >> 8 for each in self._heard) and self.now_s < end_s:
            self.engine.run_cycles(_STEP_CYCLES)
            self._heard += self.taken("answers")
        size = next((n + 1 for n, each in enumerate(self._heard) if each >> 8), 0)
        message, self._heard = self._heard[:size], self._heard[size:]
        return bytes(each & 0xFF for each in message)

    def broken_rules(self):
        return {found.rule for found in self.flash.violations()}


def damaged_orders(card, count, seed=0):
    """Orders that would change the card, each spoiled in one way."""
    rng = random.Random(seed)
    status = card.hello()
    for _ in range(count):
        fields = rng.choice(
            [
                (Operation.STAGE, 0, rng.randbytes(8 * rng.choice([1, 1, 2, 3, 32]))),
                (Operation.APPLY, rng.choice([status["image_id"], image_id(image("next"))])),
                (Operation.ERASE_SECTOR, PLACES.slots[0]),
                (Operation.ERASE_BLOCK, 0),
                (Operation.PROGRAM, 0, bytes(8)),
                (Operation.PROBE_WORDS, 0, bytes(8)),
                (Operation.PROBE, ord("L")),
                (Operation.READ, PLACES.slots[0], b"", 8),
            ]
        )
        order = card.order(*fields)
        whole = order.pack(card.key)
        message, at = bytearray(whole), rng.randrange(len(whole))
        match rng.randrange(7):
            case 0 | 1:
                message[at] ^= 1 << rng.randrange(8)
            case 2:
                message[at : at + 8] = rng.randbytes(len(message[at : at + 8]))
            case 3:
                message = message[: at + 2 - at % 2]
            case 4:
                message += rng.choice([bytes(8), whole[-8:], rng.randbytes(2 * rng.randint(1, 9))])
            case 5:
                message = order.pack(rng.choice([NO_KEY, rng.randbytes(16)]))
            case _:
                message = order._replace(nonce=order.nonce ^ 1 << rng.randrange(64)).pack(card.key)
        yield bytes(message) if message != whole else whole[:-TAG_BYTES] + bytes(TAG_BYTES)


def survives(card, messages):
    """Check that these change nothing. Returns how many got each outcome."""
    before, nonce, writes = card.hello(), card.nonce, len(card.flash.writes())
    memory = card.engine.read_ram("staging", 0, PLACES.slot_bytes // 2)
    for port in ("state", "words"):
        card.taken(port)
    for message in messages:
        card.post(message)
    while card.engine.waiting("orders"):
        card.engine.run_cycles(20_000)
    card.engine.run_cycles(5000)
    heard = np.array(card.taken("answers"))
    outcomes = dict.fromkeys(Outcome, 0)
    for each in np.split(heard, np.flatnonzero(heard >> 8) + 1)[:-1]:
        answer = Order.unpack(message := each.astype(np.uint8).tobytes())
        assert message[-TAG_BYTES:] == tag(card.key, message[:-TAG_BYTES])
        if answer.operation != Operation.HELLO:
            assert answer.outcome in (Outcome.WRONG_KEY, Outcome.STALE)
            assert not answer.data
            outcomes[answer.outcome] += 1
    assert (card.hello(), card.nonce, len(card.flash.writes())) == (before, nonce, writes)
    assert (card.engine.read_ram("staging", 0, len(memory)) == memory).all()
    assert not any(card.taken(port) for port in ("state", "words", "probe_words", "requests"))
    return {outcome: count for outcome, count in outcomes.items() if count}
