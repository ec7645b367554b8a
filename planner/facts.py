"""The plan in words: the table that `rxcard plan` prints."""

from collections.abc import Iterable
from fractions import Fraction

from rxcard.config.inputs import PROTOCOL_TITLES
from rxcard.config.layout.sections import LANES_PER_CONNECTOR
from rxcard.config.units import show, show_number
from rxcard.planner.driver.dmx import DmxPlan
from rxcard.planner.locate import fixture_places
from rxcard.planner.plan import Plan

_MEMORIES = {"bram": "block RAM", "spram": "SPRAM", "sdram": "SDRAM"}


def facts(plan: Plan) -> dict[str, str]:
    """The table's rows, by their headings."""
    layout, driver, store, color = plan.layout, plan.driver, plan.store, plan.color
    panels = len(layout.panels)
    connectors = ", ".join(chain.name for chain in layout.chains)
    scan = "" if layout.wiring.is_dmx else f", 1/{layout.wiring.scan} scan"
    lanes = layout.wiring.lanes
    if not layout.wiring.is_dmx and lanes != LANES_PER_CONNECTOR:
        scan += f", {lanes} lane{'s' * (lanes > 1)}"
    rows = {
        "Wall": f"{layout.width}x{layout.height}: {panels} panel{'s' * (panels > 1)} "
        f"on {connectors} of the {plan.target.name}",
        **_gateware(plan),
        **_canvas(plan),
        "Panel": f"{plan.chip.name}, {layout.wiring.width}x{layout.wiring.height}{scan}",
        "Evidence": plan.chip.evidence,
        "Frame rate": show(driver.frame_rate_hz, "Hz"),
        "Refresh": show(driver.refresh_hz, "Hz"),
        "Gray levels": f"{driver.gray_levels:,}; {color.depth_bits:.1f} bits in use, "
        f"and {color.distinct_levels} of 256 inputs are distinct",
        "Duty": f"{float(driver.duty):.3f}",
        **_light(plan),
        "Clock": f"{show(driver.clock_hz, 'Hz')}, from a core clock of {show(plan.core_hz, 'Hz')}",
        **driver.facts,
        **_fixtures(plan),
        "Envelope": _envelope(plan),
        **_dead_leds(plan),
        "Current gain": _by_color(f"{float(gain):.1%}" for gain in driver.currents.gain),
        "LED current": _currents(driver.currents.amperes),
    }
    if color.white_amperes:
        limit = plan.wall.power and plan.wall.power.limit
        limited = f", limited to {show(limit, 'A')}" if limit and color.budget is not None else ""
        rows["White draws"] = f"about {show(color.white_amperes, 'A')}{limited}"
    frames = "no frame store"
    if store.buffers:
        frames = f"{store.buffers} frames in {_MEMORIES[store.kind]}, {store.bits // 1024:,} Kibit"
    if not plan.wall.is_universal:
        frames += f"; about {plan.block_rams} of {plan.target.block_rams} block RAMs in all"
    rows["Memory"] = frames
    if store.sdram:
        rows["SDRAM"] = store.sdram.verdict
    if rates := plan.inputs.frame_rates_hz:
        carried = ", ".join(f"{name} {show_number(rate, 4)}" for name, rate in rates.items())
        rows["Inputs carry"] = f"{carried} frames a second"
    return rows | _clocked_links(plan) | _addressing(plan)


def _gateware(plan: Plan) -> dict[str, str]:
    link, section = plan.inputs.ethernet, plan.wall.input.ethernet
    if not (plan.wall.is_universal and link and section):
        return {}
    address = "by DHCP, or else link-local" if link.uses_dhcp else str(link.address)
    return {
        "Gateware": "universal; `rxcard configure` gives the card this wall",
        "Address": f"{address}; the card is called {section.name}" if section.name else address,
    }


def _light(plan: Plan) -> dict[str, str]:
    compared = plan.fixed_light
    return {"Light": f"{float(compared.share):.1%} of the fixed build's"} if compared else {}


def _clocked_links(plan: Plan) -> dict[str, str]:
    """What the source of each must be set to."""
    window, rows = plan.inputs.window, {}
    if video := plan.inputs.video:
        rows["Video"] = (
            f"{window.canvas_width}x{window.canvas_height} or larger, in {video.format}, at up to "
            f"{show_number(video.clock_hz / 10**6)} MHz; "
            f"taken on the {'falling' if video.falling_edge else 'rising'} edge "
            f"while DE is {'low' if video.de_active_low else 'high'}"
        )
    if spi := plan.inputs.spi:
        rows["SPI"] = (
            f"mode 0 at up to {show(spi.clock_hz, 'Hz')}; {spi.frame_bytes:,} bytes of "
            f"{'RGBW'[: window.pixel_bytes]} a frame, with {show(spi.gap_s, 's')} between frames"
        )
    return rows


def _canvas(plan: Plan) -> dict[str, str]:
    layout, canvas = plan.layout, plan.layout.canvas
    if not layout.shares_canvas:
        return {}
    right, bottom = canvas.x + layout.width - 1, canvas.y + layout.height - 1
    return {
        "Canvas": f"{canvas.width}x{canvas.height}, of which this wall shows "
        f"x {canvas.x} to {right} and y {canvas.y} to {bottom}"
    }


def _fixtures(plan: Plan) -> dict[str, str]:
    if not isinstance(plan.driver, DmxPlan):
        return {}
    addresses, total = plan.driver.packet.addresses, 0
    alike: dict[str, list[str]] = {}
    for chain in plan.layout.chains:
        places = fixture_places(plan.layout, chain)
        first, last = addresses.of(places[0])[0], addresses.of(places[-1])[-1]
        line = f"{len(places):,}, on channels {first} to {last}"
        alike.setdefault(line, []).append(chain.name)
        total += len(places)
    lines = (f"{', '.join(names)}{' each' * (len(names) > 1)}: {n}" for n, names in alike.items())
    return {"Fixtures": f"{total:,} in all; {'; '.join(lines)}"}


def _addressing(plan: Plan) -> dict[str, str]:
    """Where each protocol has the wall, from its first pixel to its last."""
    window, ethernet, rows = plan.inputs.window, plan.inputs.ethernet, {}
    if ethernet is None:
        return rows
    for protocol in ethernet.protocols:
        if protocol == "ddp":
            ends = window.pixels.start, window.pixels.stop
            start, stop = (ethernet.ddp_offset + end * window.pixel_bytes for end in ends)
            rows["DDP"] = f"offsets {start} to {stop - 1}"
        elif universes := ethernet.universes_of.get(protocol):
            span = f"universes {universes[0]} to {universes[-1]}"
            span = span if len(universes) > 1 else f"universe {universes[0]}"
            rows[PROTOCOL_TITLES[protocol]] = (
                f"{span}, of {ethernet.channels_per_universe} channels"
            )
    return rows


def _envelope(plan: Plan) -> str:
    if not plan.envelope:
        return "not known for this chip"
    outside = ", ".join(each.figure for each in plan.envelope if not each.inside)
    return f"outside in {outside}" if outside else "inside what is known to work"


def _dead_leds(plan: Plan) -> dict[str, str]:
    if detection := plan.driver.detection:
        duration = show(detection.ticks / plan.driver.clock_hz, "s")
        return {"Dead LEDs": f"the chips find open ones, in a test of about {duration}"}
    if plan.walk:
        duration = show(plan.walk.duration_s, "s")
        return {"Dead LEDs": f"not detected on these chips; a walk test of {duration} shows them"}
    return {}


def _currents(amperes: tuple[Fraction, ...] | None) -> str:
    if amperes is None:
        return "unknown; it depends on the panel's resistors (panel.rext)"
    return _by_color(show(current, "A") for current in amperes)


def _by_color(values: Iterable[str]) -> str:
    each = dict(zip("RGB", values, strict=False))
    same = len(set(each.values())) == 1
    return each["R"] if same else ", ".join(f"{color} {value}" for color, value in each.items())
