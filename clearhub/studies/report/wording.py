"""A study's results in words."""

import math
from typing import NamedTuple

from clearhub.pages.words import counted, joined, number
from clearhub.studies.controls import CONTROLS
from clearhub.studies.criteria import PSNR, Criterion
from clearhub.studies.intervals import ENOUGH_IMAGES, Doubt, Gap
from clearhub.studies.ranking import Entry, Ranking, Unranked
from clearhub.studies.results import Row, StudyResults, setting

_NAMED = 3


class Tag(NamedTuple):
    text: str
    is_failure: bool = False


def case_name(row: Row) -> str:
    """Name a case in full."""
    parts = row["image"], row["condition"], row["denoiser"], row["method"], setting(row)
    return joined(*parts, by=" · ")


def gap_text(gap: Gap | None, criterion: Criterion = PSNR) -> str:
    if gap is None:
        return ""
    if gap.margin is None:
        return f"{gap.mean:+{criterion.form}}"
    return f"{gap.mean:+{criterion.form}} ± {gap.margin:{criterion.form}}"


def tags(entry: Entry, ranking: Ranking) -> list[Tag]:
    """Say what limits an entry's place in the ranking."""
    limits = []
    if entry.unbeaten and not ranking.doubt:
        limits.append(Tag(_no_better(entry), is_failure=True))
    if entry.gap and entry.gap.doubt and entry.gap.margin is not None and not ranking.doubt:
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


def _no_better(entry: Entry) -> str:
    *others, last = (CONTROLS[name].words for name in reversed(entry.unbeaten))
    return f"no better than {joined(', '.join(others), last, by=' or ')}"


def remarks(entry: Entry, ranking: Ranking) -> list[str]:
    """Give the texts of an entry's tags."""
    return [tag.text for tag in tags(entry, ranking)]


def answer(ranking: Ranking, study: StudyResults) -> list[str]:
    """Give one condition's answer: the winner, then what a reader should know about it."""
    if ranking.doubt:
        return ["No winner can be named.", ranking.doubt]
    entries = ranking.entries
    if not entries:
        failed = all(reason is Unranked.FAILED for *_, reason in ranking.unranked)
        return [f"No case {'succeeded' if failed else 'has a PSNR'}, so there is nothing to rank."]
    best = entries[0]
    sentences = _verdict(ranking, study)
    if best.unbeaten:
        sentences.append(f"In PSNR it is {_no_better(best)}.")
    plain = ranking.plain_of(best)
    if plain and plain.complete and study.criterion is PSNR:
        gain = best.judged.psnr - plain.judged.psnr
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


def _verdict(ranking: Ranking, study: StudyResults) -> list[str]:
    """Name a winner only if it is surely ahead of all others."""
    best = ranking.entries[0]
    criterion = study.criterion
    value = joined(
        number(best.judged.mean(criterion.column), criterion.form), criterion.unit, by=" "
    )
    kind = "held-out " if best.is_held_out else ""
    score = f"{_name(best)}, with a {kind}{study.score} of {value}."
    if criterion is not PSNR:
        score = f"{_name(best)}. Its {kind}{criterion.column} is {value}."
    if len(ranking.entries) == 1:
        return [f"The only result is {score}"]
    if ranking.has_winner:
        return [f"The best is {score}"]
    tied = ranking.unsure(Doubt.TIE)
    sentences = [f"It is a tie. First comes {score}" if tied else f"First comes {score}"]
    if tied:
        sentences.append(f"That is within chance of {_names(tied, 'and of')}.")
    behind = [entry for entry in ranking.unsure(Doubt.TOO_FEW) if entry.gap and entry.gap.margin]
    if behind:
        sentences.append(
            f"Against {_names(behind, 'and')}, it leads on every image, but they are too few to "
            "be sure."
        )
    return sentences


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
            among = "Of the entries at their best settings,"
            if faithful is entries[0]:
                return [f"{among} it is also the most faithful {what}, {amount}"]
            return [f"{among} the most faithful {what} is {_name(faithful)}, {amount}"]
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
