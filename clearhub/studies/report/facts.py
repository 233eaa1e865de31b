"""How a study was made, in words."""

from collections.abc import Iterable

from clearhub.studies import metrics, sharing
from clearhub.studies.design import Design
from clearhub.studies.results import Row
from clearhub.studies.study import Study

_MOST = 24


def facts(plan: Design, rows: list[Row], controls: list[Row], reused: int) -> list[tuple[str, str]]:
    study = plan.study
    done = [row for row in rows if not row["error"]]
    ranges = (f"{value:g}" for value in sorted({row["data_range"] for row in done}))
    clipping = "results are clipped to it" if study.clip else "nothing is clipped"
    pairs = [("Data range", f"{_listed(ranges, ', ')}; {clipping}")]
    if study.degrade is None:
        noises = (
            f"{row['image']}: σ = {row['sigma']:.4g}; {'; '.join(row.get('noise', []))}"
            for row in done
        )
        pairs.append(
            (f"{_origin(study)} noise", _listed(noise.removesuffix("; ") for noise in noises))
        )
    pairs.append(("Denoisers", _listed(_denoisers(plan))))
    if not study.is_estimated:
        pairs += [
            ("SSIM", "Gaussian weights of σ = 1.5, population covariance"),
            (
                "Contrast",
                "⟨Hx, Hr⟩ / ⟨Hr, Hr⟩ for the reference r, where H subtracts a Gaussian blur of "
                f"{metrics.DETAIL_STD:g} pixels. Any sharpening raises it, whether or not lost "
                "objects come back",
            ),
        ]
    if study.audit:
        radii = " and ".join(map(str, sharing.RADII))
        heights = " and ".join(map(str, sharing.HEIGHTS))
        kept = f"The mean share kept of added discs of radius {radii}, {heights} times the noise"
        pairs.append(("Recovery", kept))
    if study.degrade and done:
        pairs.append(("Noise", noise_model(plan, rows)))
    failures = [f"{row['control']}: {row['error']}" for row in controls if row["error"]]
    if failures and done:
        pairs.append(("Controls that failed", _listed(failures)))
    return [
        *pairs,
        ("Repeats", f"{study.repeats}, from seed {study.seed}; every denoiser sees the same noise"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in plan.versions.items())),
        ("Reused", f"{reused} of {len(rows)} cases, from earlier runs"),
    ]


def _origin(study: Study) -> str:
    if study.degrade is not None:
        return "Added"
    if study.sigma is None and isinstance(study.noise, str | None):
        return "Estimated"
    return "Given"


def noise_model(plan: Design, rows: list[Row]) -> str:
    """Say in one sentence what noise the denoisers were told of."""
    added = {group.condition.added for group in plan.groups} - {None}
    estimated = sorted(each.title for each in added if each and each.told is None)
    if estimated:
        return f"Noise that was estimated from the data, and not told: {', '.join(estimated)}."
    if any(each and each.told and each.told.rician for each in added):
        return "The denoisers were told the added noise."
    are_photons = {has_gain for row in rows for has_gain in row.get("photon_noise", ())}
    kinds = " or ".join(
        "Poisson–Gaussian" if photons else "Gaussian" for photons in sorted(are_photons)
    )
    return f"{_origin(plan.study)} noise: {kinds}." if kinds else ""


def _denoisers(plan: Design) -> Iterable[str]:
    points = {group.point.label: group.point for group in plan.groups}
    for entry, point in zip(plan.study.denoisers, points.values(), strict=True):
        if point.spec is None:
            yield f"{point.label}: made elsewhere"
            continue
        options = dict(entry.params)
        if entry.scale:
            options["scale"] = entry.scale
        options |= dict.fromkeys(point.switches, True)
        given = ", ".join(f"{name} = {value}" for name, value in options.items())
        name = entry.name if isinstance(entry.name, str) else point.spec.name
        yield f"{point.label}: {name}, {given or 'default parameters'}"


def _listed(texts: Iterable[str], separator: str = "\n") -> str:
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > _MOST:
        distinct[_MOST:] = [f"and {len(distinct) - _MOST} more"]
    return separator.join(distinct)
