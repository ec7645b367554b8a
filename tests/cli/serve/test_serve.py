"""`rxcard serve` as a process of its own, on loopback, with `send`, `control` and a browser."""

import os
import socket
from urllib.error import HTTPError
from urllib.request import Request

import numpy as np
import pytest
from PIL import Image

from support.command import rxcard
from support.live import BOTH_WALL, DIRECT, SERIAL_WALL, linear, picture_of, served
from support.outside import program

NAME = "<b>wall&amp;.toml"
JSON = {"Content-Type": "application/json"}
QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
]


@pytest.fixture(scope="class")
def card(request, tmp_path_factory):
    with served(tmp_path_factory.mktemp("serve") / NAME, request.cls.wall) as card:
        yield card


def send(card, seed, to, *options):
    Image.fromarray(picture_of(seed)).save(file := card.wall.with_name("picture.png"))
    assert rxcard("send", card.wall, file, "--to", card.places[to], *options).status == 0


def control(card, to, *options):
    place = ("--to", card.places[to], "--timeout", 60, "--json")
    return rxcard("control", card.wall, *place, *options).json


class TestSerial:
    wall = SERIAL_WALL

    def test_send_and_control_reach_the_wall_through_the_terminal(self, card):
        send(card, 1, "serial")
        card.wait_for(linear(picture_of(1)))
        state = control(card, "serial", "--brightness", "50%", "--gain", "0.5")
        assert (state["width"], state["frames"], state["brightness"]) == (32, 2, [0.5] * 3)
        card.wait_for(linear(picture_of(1)) / 4)
        control(card, "serial", "--brightness", "1", "--gain", "1")
        card.wait_for(linear(picture_of(1)))
        assert card.state()["violations"] == {}
        assert 0 < card.state()["speed"] <= 1.5

    def test_a_card_of_another_wall_file_is_left_alone(self, card):
        (other := card.wall.with_name("other.toml")).write_text(SERIAL_WALL.replace("= 32", "= 16"))
        finished = rxcard(
            "control", other, "--to", card.places["serial"], "--black", "--timeout", 60
        )
        assert (finished.status, "another wall file" in finished.err) == (2, True)
        assert not control(card, "serial")["black"]

    @pytest.mark.parametrize(
        ("path", "body", "headers", "status"),
        [
            ("brightness", b"0", JSON | {"Origin": "http://other.example"}, 403),
            ("brightness", b"0", JSON | {"Origin": "http://127.0.0.1:1"}, 403),
            ("brightness", b"0", JSON | {"Origin": "null"}, 403),
            ("brightness", b"0", {"Content-Type": "text/plain"}, 403),
            (
                "brightness",
                b"0",
                JSON | {"Host": "other.example", "Origin": "http://other.example"},
                403,
            ),
            ("state", None, {"Host": "other.example"}, 403),
            ("brightness", b"1.5", JSON, 400),
            ("brightness", b"NaN", JSON, 400),
            ("brightness", b'"\xff', JSON, 400),
            ("brightness?0", None, {}, 404),
            ("../web.py", None, {}, 404),
        ],
    )
    def test_only_the_page_itself_may_ask(self, card, path, body, headers, status):
        with pytest.raises(HTTPError) as refusal:
            DIRECT.open(Request(card.url + path, body, headers))
        assert refusal.value.code == status
        assert "frame-ancestors 'none'" in refusal.value.headers["Content-Security-Policy"]
        assert card.state()["card"]["brightness"] == [1, 1, 1]

    def test_it_listens_on_loopback_and_a_busy_port_is_named(self, card):
        assert card.url.startswith("http://127.0.0.1:")
        finished = rxcard("serve", card.wall, "--port", card.url.split(":")[2].strip("/"))
        assert (finished.status, "cannot listen on 127.0.0.1" in finished.err) == (2, True)


@pytest.mark.slow
class TestBothLinks:
    wall = BOTH_WALL

    @pytest.mark.parametrize(("seed", "to"), [*enumerate(["ddp", "artnet", "sacn", "serial"])])
    def test_each_input_lights_the_wall(self, card, seed, to):
        send(card, seed, to, *([] if to == "serial" else ["--protocol", to]))
        card.wait_for(linear(picture_of(seed)))

    def test_both_links_control_one_card(self, card):
        assert control(card, "control", "--pattern", "red")["pattern"] == "red"
        card.wait_for([1, 0, 0])
        assert control(card, "serial")["pattern"] == "red"
        assert control(card, "serial", "--pattern", "live")["bad_packets"] == 0

    def test_a_poll_is_answered(self, card):
        host, port = card.places["artnet"].split(":")
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as desk:
            desk.bind(("127.0.0.1", 0))
            desk.settimeout(60)
            desk.sendto(b"Art-Net\0\x00\x20\0\x0e\0\0", (host, int(port)))
            assert desk.recv(2048)[:10] == b"Art-Net\0\x00\x21"

    def test_a_fast_sender_loses_whole_frames_and_its_last_is_shown(self, card):
        first, *others = (Image.fromarray(picture_of(n)) for n in range(60))
        first.save(
            file := card.wall.with_name("a.png"), save_all=True, append_images=others, duration=5
        )
        assert rxcard("send", card.wall, file, "--to", card.places["ddp"]).status == 0
        card.wait_for(linear(picture_of(59)))
        assert card.state()["skipped"] > 0
        assert card.state()["violations"] == {}

    def test_the_page_shows_the_wall_and_sets_its_brightness(self, card, tmp_path):
        send(card, 7, "ddp")
        card.wait_for(linear(picture_of(7)))
        playwright = pytest.importorskip("playwright.sync_api")
        with playwright.sync_playwright() as driver:
            browser = driver.chromium.launch(
                executable_path=program("chromium"), args=QUIET_BROWSER
            )
            page, complaints = browser.new_page(viewport={"width": 1000, "height": 800}), []
            page.on("pageerror", complaints.append)
            page.on("console", complaints.append)
            page.goto(card.url)
            playwright.expect.set_options(timeout=60_000)
            playwright.expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
            playwright.expect(page.get_by_role("status").first).to_contain_text("real time")
            playwright.expect(page.locator("#listening")).to_contain_text(card.places["ddp"])
            playwright.expect(page.locator("#frames")).to_have_text(
                str(card.state()["card"]["frames"])
            )

            page.get_by_label("Brightness").fill("25")
            playwright.expect(page.locator("#share")).to_have_text("25 %")
            card.wait_for(linear(picture_of(7)) / 4)
            wall = page.locator("#wall")
            playwright.expect(wall).to_have_attribute("src", f"wall.png?{card.state()['picture']}")
            playwright.expect(wall).to_have_js_property("complete", True)
            wall.screenshot(path=(shot := os.fspath(tmp_path / "wall.png")))
            browser.close()
        dots = Image.open(shot).convert("RGB").resize((32, 16), Image.Resampling.NEAREST)
        assert np.abs(linear(dots) - linear(picture_of(7)) / 4).max() < 0.01
        assert complaints == []
