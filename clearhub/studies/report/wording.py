"""A study's results in words."""

import math
from typing import NamedTuple

from clearhub.pages.words import counted, joined, number
from clearhub.studies.intervals import ENOUGH_IMAGES, Doubt, Gap
from clearhub.studies.ranking import Entry, Ranking, Unranked
from clearhub.studies.results import Row, setting

_NAMED = 3


class Tag(NamedTuple):
    text: str
    is_failure: bool = False


def case_name(row: Row) -> str:
    """Name a case in full."""
    parts = row["image"], row["condition"], row["denoiser"], row["method"], setting(row)
    return joined(*parts, by=" · ")


def gap_text(gap: Gap | None) -> str:
    if gap is None:
        return ""
    if gap.margin is None:
        return f"{gap.mean:+.2f}"
    return f"{gap.mean:+.2f} ± {gap.margin:.2f}"


def tags(entry: Entry, ranking: Ranking) -> list[Tag]:
    """Say what limits an entry's place in the ranking."""
    limits = []
    if entry.gap and entry.gap.doubt and not ranking.doubt:
        limits.append(Tag(entry.gap.doubt))
    if entry.at_edge:
        limits.append(Tag("at the edge of the sweep"))
    if entry.lost:
        settings = "; ".join(entry.lost[:_NAMED])
        if len(entry.lost) > _NAMED:
            settings += f" and {len(entry.lost) - _NAMED} more"
        if ranking.doubt:
            limits.append(Tag(f"no PSNR at {settings}"))
        else:
            limits.append(Tag(f"failed at {settings}", is_failure=True))
    if not entry.complete:
        images = counted(len(entry.best.rows), "image")
        limits.append(Tag(f"incomplete: only {images}", is_failure=True))
    return limits


def remarks(entry: Entry, ranking: Ranking) -> list[str]:
    """Give the texts of an entry's tags."""
    return [tag.text for tag in tags(entry, ranking)]


def answer(ranking: Ranking, psnr: str) -> list[str]:
    """Give one condition's answer: the winner, then what a reader should know about it."""
    if ranking.doubt:
        return ["No winner can be named.", ranking.doubt]
    entries = ranking.entries
    if not entries:
        failed = all(reason is Unranked.FAILED for *_, reason in ranking.unranked)
        return [f"No case {'succeeded' if failed else 'has a PSNR'}, so there is nothing to rank."]
    best = entries[0]
    tied = ranking.unsure(Doubt.TIE)
    lead = "The best is" if len(entries) > 1 else "The only result is"
    score = f"with a {psnr} of {number(best.best.psnr, '.2f')} dB."
    sentences = [f"{lead} {_name(best)}, {score}"]
    if tied:
        sentences = [
            f"It is a tie. First comes {_name(best)}, {score}",
            f"That is within chance of {_names(tied, 'and of')}.",
        ]
    behind = ranking.unsure(Doubt.TOO_FEW)
    if behind:
        sentences.append(
            f"Against {_names(behind, 'and')}, it leads on every image, but they are too few to "
            "be sure."
        )
    plain = ranking.plain_of(best)
    if plain and plain.complete:
        gain = best.best.psnr - plain.best.psnr
        if math.isfinite(gain):
            sentences.append(f"It is {gain:.2f} dB above its best plain estimate.")
    sentences += _most_faithful(entries)
    if best.at_edge:
        sentences.append("The first setting is at the edge of the sweep: try going further.")
    others = sum(entry.at_edge for entry in entries[1:])
    if others:
        sentences.append(f"A wider sweep might improve {others} of the lower entries.")
    if not all(entry.complete for entry in entries):
        sentences.append("Incomplete entries miss some images, so their means cannot be compared.")
    return sentences + _on_chance(entries)


def _most_faithful(entries: list[Entry]) -> list[str]:
    """Name who keeps most, by discs if there were any: sharpening alone raises the contrast."""
    for column, what, whose in [
        ("recovery", "to added discs", "of their light"),
        ("contrast", "in contrast", "of the reference's"),
    ]:
        shares = ((entry.best.mean(column), entry) for entry in entries if entry.complete)
        kept = [
            (share, entry) for share, entry in shares if share is not None and math.isfinite(share)
        ]
        if kept:
            share, faithful = min(kept, key=lambda pair: abs(pair[0] - 1))
            amount = f"with {100 * share:.0f}\N{NO-BREAK SPACE}% {whose}."
            if faithful is entries[0]:
                return [f"It is also the most faithful {what}, {amount}"]
            return [f"The most faithful {what} is {_name(faithful)}, {amount}"]
    return []


def _on_chance(entries: list[Entry]) -> list[str]:
    rows = entries[0].best.rows
    gaps = [entry.gap for entry in entries if entry.gap]
    if gaps and all(gap.margin is None for gap in gaps):
        return ["One image with one draw of noise cannot show whether a lead is chance."]
    if gaps and len(rows) < ENOUGH_IMAGES and len(rows[0].get("repeats") or ()) > 1:
        return [f"With {counted(len(rows), 'image')}, the intervals say little about other images."]
    return []


def _names(entries: list[Entry], link: str) -> str:
    names = [_name(entry) for entry in entries[:_NAMED]]
    if len(entries) > _NAMED:
        names.append(f"{len(entries) - _NAMED} more")
    return f", {link} ".join(names)


def _name(entry: Entry) -> str:
    if entry.method in ("covariant", "guided"):
        method = f"with the {entry.method} refit"
    elif entry.is_plain:
        method = "without a refit"
    else:
        method = f"with the method {entry.method}"
    return joined(f"{entry.denoiser} {method}", entry.best.name, by=" at ")
