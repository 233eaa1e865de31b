"""Numbers and results in words."""

import math
from typing import Any

from clearhub.studies.ranking import Entry, Row


def number(value: float | None, form: str = ".4g") -> str:
    """Write a measure, which may be missing or infinite."""
    if value is None or math.isnan(value):
        return "–"
    return format(value, form).replace("inf", "∞")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def value_text(value: Any) -> str:
    """Write a setting's value, which need not be a number."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def setting(row: Row) -> str:
    """Name a case's setting, such as "strength 1.5". Empty if it has none."""
    return "" if row["value"] is None else f"{row['parameter']} {value_text(row['value'])}"


def case(row: Row) -> str:
    """Name a case in full."""
    parts = row["image"], row["condition"], row["denoiser"], row["method"], setting(row)
    return " · ".join(filter(None, parts))


def answer(entries: list[Entry], psnr: str) -> list[str]:
    """Give one condition's answer: the winner, then what a reader should know about it."""
    best = entries[0]
    lead = "The best is" if len(entries) > 1 else "The only result is"
    sentences = [f"{lead} {_name(best)}, with a {psnr} of {number(best.best.psnr, '.2f')} dB."]
    plain = plain_of(best, entries)
    if plain and plain.complete and math.isfinite(gain := best.best.psnr - plain.best.psnr):
        sentences.append(f"That is {gain:.2f} dB above its best plain estimate.")
    kept = [
        (entry.best.contrast, entry)
        for entry in entries
        if entry.complete and entry.best.contrast is not None and math.isfinite(entry.best.contrast)
    ]
    if kept:
        contrast, faithful = min(kept, key=lambda pair: abs(pair[0] - 1))
        share = f"{100 * contrast:.0f}\N{NO-BREAK SPACE}% of the reference's"
        sentences.append(
            f"It is also the most faithful in contrast, with {share}."
            if faithful is best
            else f"The most faithful entry in contrast is {_name(faithful)}, with {share}."
        )
    if best.at_edge:
        sentences.append("The winner's setting is at the edge of the sweep: try going further.")
    if others := sum(entry.at_edge for entry in entries[1:]):
        sentences.append(f"A wider sweep might improve {others} of the lower entries.")
    if not all(entry.complete for entry in entries):
        sentences.append("Incomplete entries miss some images, so their means cannot be compared.")
    return sentences


def plain_of(entry: Entry, entries: list[Entry]) -> Entry | None:
    """Find the entry of the same denoiser alone, unless it is this one."""
    plain = (e for e in entries if e.denoiser == entry.denoiser and e.method == "plain")
    return next((other for other in plain if other is not entry), None)


def _name(entry: Entry) -> str:
    method = {"plain": "without a refit", "covariant": "with the covariant refit"}.get(
        entry.method, f"with the method {entry.method}"
    )
    where = setting(entry.best.rows[0])
    return f"{entry.denoiser} {method}" + (f" at {where}" if where else "")
