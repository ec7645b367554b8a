"""A network namespace for an outside sender, whose only cable the test holds the other end of."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from support.outside import program

INTERFACE = "sender0"
_HOLDER = """
import socket, subprocess, sys

ip, interface, address, parent = *sys.argv[1:4], socket.socket(fileno=int(sys.argv[4]))
for words in (
    f"link add name {interface} type veth peer name card0",
    f"address add {address} broadcast + dev {interface}",
    *(f"link set {name} up" for name in ("lo", interface, "card0")),
):
    subprocess.run([ip, *words.split()], check=True)
cable = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
cable.bind(("card0", 3))  # Frames of every type
socket.send_fds(parent, [b"."], [cable.fileno()])
parent.recv(1)
"""


@contextmanager
def sender_namespace(address, user=1000):
    """Yields the words that run a command inside it, and a socket for its Ethernet frames.

    Some senders refuse to run as root, and some servers as anyone else.
    """
    options = ["--user", f"--map-user={user}", f"--map-group={user}", "--keep-caps", "--net"]
    unshare, nsenter, ip = (program(name) for name in ("unshare", "nsenter", "ip"))
    if subprocess.run([unshare, *options, "true"], capture_output=True, check=False).returncode:
        pytest.skip("this user may not make a network namespace")
    ours, theirs = socket.socketpair()
    arguments = [ip, INTERFACE, address, str(theirs.fileno())]
    command = [unshare, *options, sys.executable, "-c", _HOLDER, *arguments]
    with subprocess.Popen(command, pass_fds=[theirs.fileno()]) as holder, ours:
        theirs.close()
        (descriptor,) = socket.recv_fds(ours, 1, 1)[1]
        with socket.socket(fileno=descriptor) as cable:
            enter = ["--target", str(holder.pid), "--user", "--net", "--preserve-credentials"]
            yield [nsenter, *enter], cable
