"""The whole of a universal card's management."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from rxcard.gateware.management.facts import CardFacts
from rxcard.gateware.management.flash import FlashController
from rxcard.gateware.management.identity import Identity
from rxcard.gateware.management.interface import FLASH_PINS, MAILBOX, NETWORK_STATE, PROBE_PORT
from rxcard.gateware.management.loader import Loader
from rxcard.gateware.management.nonce import NonceCounter
from rxcard.gateware.management.orders import OrderHandler
from rxcard.gateware.management.sharing import share
from rxcard.gateware.management.siphash import SipHash
from rxcard.gateware.management.staging import ImageMemory
from rxcard.gateware.store.interface import scratch_signature
from rxcard.gateware.streams import delayed
from rxcard.planner.capacity import flash_map
from rxcard.planner.parameters import WORD_BITS
from rxcard.planner.target import Target
from rxcard.planner.universal.configuration import CardParameters
from rxcard.planner.universal.management import CardFlags


class Management(wiring.Component):
    """Starts a card from its flash, and then obeys its owner's orders. See docs/management.md.

    A new configuration must not reset it. Any reset starts it over from the flash.

    Members
    -------
    tick: strobe; another millisecond. It times the trial, and the longest wait for the flash.
    staging: SDRAM for two images. Start-up waits for it, so it must answer even if it is faulty.
    words, clearing: to the `ParameterFile`, and its reset.
    loading: high until start-up has ended, and for each change of the parameters, until they have
        their new values.
    is_dark: the card has put its panels out. Once `loading` is high, the change waits for this.
    settled: start-up has ended. An order that comes before that waits.
    card_mac: made from the flash's unique ID, early in start-up. It is never `card_mac_valid` on a
        card that has neither such an ID nor a key.
    picture: the running image's runs of pixels, from the first whenever `picture_wanted` rises or
        `loading` ends. A run that waits is withdrawn when that is no longer so.
    """

    tick: Signal
    mailbox: Any
    network: Any
    flash: Any
    probe: Any
    staging: Any
    memory_faulty: Signal
    words: stream.Interface
    clearing: Signal
    loading: Signal
    is_dark: Signal
    settled: Signal
    card_mac: Signal
    card_mac_valid: Signal
    picture_wanted: Signal
    picture: stream.Interface

    def __init__(self, parameters: CardParameters[Any], target: Target, *, layout: int) -> None:
        self._parameters, self._target, self._layout = parameters, target, layout
        self.hurry = Signal()
        """Not a port. A simulator may strobe it, and each strobe counts as a millisecond."""
        self._image_words = flash_map(target).slot_bytes // 4
        super().__init__(
            {
                "tick": In(1),
                "mailbox": In(MAILBOX),
                "network": In(NETWORK_STATE),
                "flash": Out(FLASH_PINS),
                "probe": Out(PROBE_PORT),
                "staging": Out(scratch_signature(2 * self._image_words)),
                "memory_faulty": In(1),
                "words": Out(stream.Signature(WORD_BITS, always_ready=True)),
                "clearing": Out(1),
                "loading": Out(1, init=1),
                "is_dark": In(1, init=1),
                "settled": Out(1),
                "card_mac": Out(48),
                "card_mac_valid": Out(1),
                "picture_wanted": In(1),
                "picture": Out(stream.Signature(WORD_BITS)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        places = flash_map(self._target)
        m.submodules.identity = identity = Identity(places)
        m.submodules.nonce = nonce = NonceCounter(places)
        m.submodules.loader = loader = Loader(places, self._layout)
        m.submodules.orders = orders = OrderHandler(places)
        m.submodules.facts = facts = CardFacts(self._parameters, self._target.name, self._layout)
        m.submodules.hash = hasher = SipHash()
        m.submodules.flash = flash = FlashController()
        m.submodules.images = images = ImageMemory(self._image_words)

        share(m, flash.port, identity.flash, nonce.flash, loader.flash, orders.flash)
        share(m, hasher.port, identity.hash, orders.hash)
        share(m, images.port, loader.images, orders.images)
        connect(m, identity.key, hasher.key)
        connect(m, orders.trial, loader.trial)
        connect(m, orders.facts, facts.port)
        connect(m, flipped(self.mailbox), orders.mailbox)
        connect(m, flipped(self.probe), orders.probe)
        connect(m, flipped(self.flash), flash.pins)
        connect(m, flipped(self.staging), images.memory)
        connect(m, flipped(self.picture), images.picture)
        connect(m, flipped(self.words), loader.words)

        millisecond = delayed(m, self.tick | self.hurry)
        flags = {
            CardFlags.KEYED: identity.keyed,
            CardFlags.CONFIGURED: loader.trial.configured,
            CardFlags.ON_TRIAL: loader.trial.on_trial,
            CardFlags.UNDONE: loader.undone,
            CardFlags.SAVED_IN_0: loader.saved_in[0],
            CardFlags.SAVED_IN_1: loader.saved_in[1],
            CardFlags.FLASH_FAULT: nonce.faulty | flash.stuck,
            CardFlags.MEMORY_FAULTY: self.memory_faulty,
        }
        m.d.comb += [
            flash.millisecond.eq(millisecond),
            hasher.keyed.eq(identity.keyed),
            identity.crc_holds.eq(loader.crc_holds),
            nonce.enable.eq(identity.finished),
            nonce.keyed.eq(identity.keyed),
            loader.enable.eq(nonce.finished),
            loader.reads_key.eq(identity.reads_key),
            loader.is_dark.eq(self.is_dark),
            loader.millisecond.eq(millisecond),
            images.running.eq(loader.running),
            images.picture_wanted.eq(
                self.picture_wanted & loader.trial.configured & ~loader.loading
            ),
            images.picture_start.eq(loader.picture_start),
            images.picture_end.eq(loader.picture_end),
            orders.keyed.eq(identity.keyed),
            orders.nonce_faulty.eq(nonce.faulty),
            orders.flash_stuck.eq(flash.stuck),
            facts.card.eq(identity.mac),
            nonce.index.eq(orders.facts.index),
            nonce.used.eq(orders.uses_nonce),
            facts.nonce_byte.eq(nonce.byte),
            facts.flags.eq(Cat(flags[flag] for flag in CardFlags)),
            loader.image_id_index.eq(orders.facts.index),
            facts.image_id_byte.eq(loader.image_id_byte),
            facts.network.eq(self.network),
            self.clearing.eq(loader.clearing),
            self.loading.eq(loader.loading),
            self.settled.eq(loader.settled),
            self.card_mac.eq(identity.mac),
            self.card_mac_valid.eq(identity.is_unique),
        ]
        return m
