"""``clearhub list``."""

from clearhub.cli import options
from clearhub.cli.terminal import say, say_json, working


@options.command("list", options.JOB, "plugins")
@options.as_json
def command(plugins: tuple[str, ...], as_json: bool) -> None:
    """List the denoisers, and say why one is unavailable."""
    from clearhub.registry import list_denoisers, load_plugins

    with working(quiet_stdout=as_json):
        load_plugins(plugins)
        rows = list_denoisers()
    if as_json:
        say_json([{"name": r.name, "available": r.available, "reason": r.reason} for r in rows])
        return
    width = max((len(row.name) for row in rows), default=0)
    for row in rows:
        text = row.summary
        if not row.available:
            text = f"UNAVAILABLE: {row.reason}"
            if row.summary:
                text += f"  ({row.summary})"
        say(f"{row.name:{width}}  {text}")
