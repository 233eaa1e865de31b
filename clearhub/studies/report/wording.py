"""A study's results in words."""

import math

from clearhub.pages.words import counted, number
from clearhub.studies.intervals import ENOUGH_IMAGES, TOO_FEW, Gap
from clearhub.studies.ranking import Entry, Ranking
from clearhub.studies.results import Row, setting

_NAMED = 3


def case(row: Row) -> str:
    """Name a case in full."""
    parts = row["image"], row["condition"], row["denoiser"], row["method"], setting(row)
    return " · ".join(filter(None, parts))


def gap_text(gap: Gap | None) -> str:
    if gap is None:
        return ""
    return f"{gap.mean:+.2f}" + ("" if gap.margin is None else f" ± {gap.margin:.2f}")


def remarks(entry: Entry, ranking: Ranking) -> list[str]:
    """Say what limits an entry's place in the ranking."""
    found = [entry.gap.doubt] if entry.gap and entry.gap.doubt and not ranking.doubt else []
    found += ["at the edge of the sweep"] * entry.at_edge
    if entry.lost:
        more = f" and {len(entry.lost) - _NAMED} more" if entry.lost[_NAMED:] else ""
        found.append(
            f"{'no PSNR' if ranking.doubt else 'failed'} at {'; '.join(entry.lost[:_NAMED])}{more}"
        )
    if not entry.complete:
        found.append(f"incomplete: only {counted(len(entry.best.rows), 'image')}")
    return found


def answer(ranking: Ranking, psnr: str) -> list[str]:
    """Give one condition's answer: the winner, then what a reader should know about it."""
    if ranking.doubt:
        return ["No winner can be named.", ranking.doubt]
    if not (entries := ranking.entries):
        failed = all(reason == "failed" for *_, reason in ranking.unranked)
        return [f"No case {'succeeded' if failed else 'has a PSNR'}, so there is nothing to rank."]
    best, tied = entries[0], ranking.unsure("tie")
    lead = "The best is" if len(entries) > 1 else "The only result is"
    score = f"with a {psnr} of {number(best.best.psnr, '.2f')} dB."
    sentences = [f"{lead} {_name(best)}, {score}"]
    if tied:
        sentences = [
            f"It is a tie. First comes {_name(best)}, {score}",
            f"That is within chance of {_names(tied, 'and of')}.",
        ]
    if behind := ranking.unsure(TOO_FEW):
        sentences.append(
            f"Against {_names(behind, 'and')}, it leads on every image, but they are too few to "
            "be sure."
        )
    plain = ranking.plain_of(best)
    if plain and plain.complete and math.isfinite(gain := best.best.psnr - plain.best.psnr):
        sentences.append(f"It is {gain:.2f} dB above its best plain estimate.")
    sentences += _most_faithful(entries)
    if best.at_edge:
        sentences.append("The first setting is at the edge of the sweep: try going further.")
    if others := sum(entry.at_edge for entry in entries[1:]):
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
        if kept := [(s, entry) for s, entry in shares if s is not None and math.isfinite(s)]:
            share, faithful = min(kept, key=lambda pair: abs(pair[0] - 1))
            amount = f"with {100 * share:.0f}\N{NO-BREAK SPACE}% {whose}."
            if faithful is entries[0]:
                return [f"It is also the most faithful {what}, {amount}"]
            return [f"The most faithful {what} is {_name(faithful)}, {amount}"]
    return []


def _on_chance(entries: list[Entry]) -> list[str]:
    rows, gaps = entries[0].best.rows, [entry.gap for entry in entries if entry.gap]
    if gaps and all(gap.margin is None for gap in gaps):
        return ["One image with one draw of noise cannot show whether a lead is chance."]
    if gaps and len(rows) < ENOUGH_IMAGES and len(rows[0].get("repeats") or ()) > 1:
        return [f"With {counted(len(rows), 'image')}, the intervals say little about other images."]
    return []


def _names(entries: list[Entry], link: str) -> str:
    more = [f"{len(entries) - _NAMED} more"] * (len(entries) > _NAMED)
    return f", {link} ".join([*map(_name, entries[:_NAMED]), *more])


def _name(entry: Entry) -> str:
    method = {"covariant": "with the covariant refit", "guided": "with the guided refit"}.get(
        entry.method, "without a refit" if entry.is_plain else f"with the method {entry.method}"
    )
    where = entry.best.name
    return f"{entry.denoiser} {method}" + (f" at {where}" if where else "")
