"""Just enough of Marionette, the protocol by which Firefox is driven."""

import contextlib
import json
import socket
import subprocess
import time


class Firefox:
    def __init__(self, port):
        with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
            self._stream = connection.makefile("rwb")
        self._receive()
        self("NewSession")

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def __call__(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def evaluate(self, script):
        """Run a script once the viewer has settled."""
        waiting = (
            "const wait = () => document.querySelector('[aria-busy=false]') ? "
            f"arguments[0]((() => {{{script}}})()) : setTimeout(wait, 20); wait()"
        )
        return self("ExecuteAsyncScript", script=waiting, args=[])["value"]


@contextlib.contextmanager
def running(program, profile):
    profile.mkdir()
    # A free port, and nothing but the page: no updates and no look-ups.
    settings = {"marionette.port": 0, "network.dns.disabled": True, "network.proxy.type": 0}
    lines = (f'user_pref("{key}", {json.dumps(value)});' for key, value in settings.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port, deadline = profile / "MarionetteActivePort", time.monotonic() + 90
            while not (port.exists() and port.read_text()) and time.monotonic() < deadline:
                time.sleep(0.1)
            browser = Firefox(int(port.read_text()))
            with contextlib.closing(browser._stream):
                yield browser
        finally:
            process.terminate()
