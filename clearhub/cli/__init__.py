"""The command line. Commands import their work when they run, so that ``--help`` is quick."""

import gc
import logging
import os
import signal
import sys
import threading
from contextlib import ExitStack
from typing import Any

import click

from clearhub import __version__, worker
from clearhub.cli import audit, check, compare, demo, denoise, listing, noise, refit, run, terminal
from clearhub.errors import InputError, describe

_START_SECONDS = 2.5
_TALKATIVE = ("distributed.client", "distributed.batched", "tornado.application", "asyncio")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which ends the work as Ctrl-C does, so that it is cleared up."""


def _terminate(*_: object) -> None:
    raise _Terminated


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """End every failure with one message and an exit status, not a traceback."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt as interrupt:
            click.echo(
                "Interrupted. Finished results are kept, and the same command goes on.", err=True
            )
            sys.exit(143 if isinstance(interrupt, _Terminated) else 130)
        except Exception as error:
            if os.environ.get("CLEARHUB_DEBUG"):
                raise
            click.echo(f"Error: {describe(error)}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)


@click.group("clearhub", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="clearhub %(version)s")
def main() -> None:
    """Give any denoiser its lost contrast back.

    Exit status: 0 done, 1 some work failed, 2 bad call or input. Set CLEARHUB_DEBUG=1 to see the
    traceback of an error.
    """


for _module in (demo, refit, denoise, noise, audit, run, compare, listing, check):
    main.add_command(_module.command)


def _needs_worker(words: list[str]) -> bool:
    """Guess whether the command will run a user's denoiser. A wrong guess costs only time."""
    if not words or {"-h", "--help", "--dry-run", "--python"} & set(words):
        return False
    if words[0] in ("refit", "denoise", "audit"):
        return any(word.startswith(("-d", "--denoiser", "--guide", "--plugin")) for word in words)
    return words[0] == "run"


def launch() -> None:
    """Run the command line as a process of its own."""
    # Most of a short run is imports, which make many objects and no garbage. Searching those for
    # cycles, as they load and again at the exit, would take a fifth of the time.
    gc.disable()
    resume = threading.Timer(_START_SECONDS, gc.enable)
    resume.daemon = True
    resume.start()
    # Dask logs tracebacks of its own when a scheduler is lost, which bury our one message.
    if not os.environ.get("CLEARHUB_DEBUG"):
        for name in _TALKATIVE:
            logging.getLogger(name).addFilter(lambda record: not record.exc_info)
    signal.signal(signal.SIGTERM, _terminate)
    terminal.write_utf8()
    try:
        with ExitStack() as stack:
            if _needs_worker(sys.argv[1:]):
                stack.enter_context(worker.head_start("clearhub.jobs.execution"))
            # Patterns are ours to expand. On Windows click would, and inside the flags' values too.
            main(prog_name="clearhub", windows_expand_args=False)
    finally:
        gc.freeze()
