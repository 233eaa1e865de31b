"""How a study was made, in words."""

from collections.abc import Iterable

from clearhub.studies import metrics, sharing
from clearhub.studies.design import Design
from clearhub.studies.results import Row
from clearhub.studies.study import Study

_MOST = 24


def facts(plan: Design, rows: list[Row], reused: int) -> list[tuple[str, str]]:
    study, done = plan.study, [row for row in rows if not row["error"]]
    ranges = (f"{value:g}" for value in sorted({row["data_range"] for row in done}))
    clipping = "results are clipped to it" if study.clip else "nothing is clipped"
    found = [("Data range", f"{_listed(ranges, ', ')}; {clipping}")]
    if study.degrade is None:
        noises = (
            f"{r['image']}: σ = {r['sigma']:.4g}; {'; '.join(r.get('noise', []))}" for r in done
        )
        found.append(
            (f"{_origin(study)} noise", _listed(noise.removesuffix("; ") for noise in noises))
        )
    found.append(("Denoisers", _listed(_denoisers(plan))))
    if not study.is_estimated:
        found += [
            ("SSIM", "Gaussian weights of σ = 1.5, population covariance"),
            (
                "Contrast",
                "⟨Hx, Hr⟩ / ⟨Hr, Hr⟩ for the reference r, where H subtracts a Gaussian blur of "
                f"{metrics.DETAIL_STD:g} pixels. Any sharpening raises it, whether or not lost "
                "objects come back",
            ),
        ]
    if study.audit:
        radii, heights = (" and ".join(map(str, v)) for v in (sharing.RADII, sharing.HEIGHTS))
        kept = f"The mean share kept of added discs of radius {radii}, {heights} times the noise"
        found.append(("Recovery", kept))
    return [
        *found,
        ("Repeats", f"{study.repeats}, from seed {study.seed}; every denoiser sees the same noise"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in plan.versions.items())),
        ("Reused", f"{reused} of {len(rows)} cases, from earlier runs"),
    ]


def _origin(study: Study) -> str:
    if study.degrade is not None:
        return "Added"
    return "Estimated" if study.sigma is None and isinstance(study.noise, str | None) else "Given"


def noise_model(plan: Design, rows: list[Row]) -> str:
    """Say in one sentence what noise the denoisers were told of."""
    found = {"photon" in words for row in rows for words in row.get("noise", ())}
    kinds = " or ".join("Poisson–Gaussian" if photons else "Gaussian" for photons in sorted(found))
    return f"{_origin(plan.study)} noise: {kinds}." if kinds else ""


def _denoisers(plan: Design) -> Iterable[str]:
    points = {group.point.label: group.point for group in plan.groups}
    for entry, point in zip(plan.study.denoisers, points.values(), strict=True):
        options = entry.params | ({"scale": entry.scale} if entry.scale else {})
        options |= dict.fromkeys(point.switches, True)
        given = ", ".join(f"{name} = {value}" for name, value in options.items())
        name = entry.name if isinstance(entry.name, str) else point.spec.name
        what = f"{name}, {given or 'default parameters'}"
        yield f"{point.label}: {'made elsewhere' if entry.name is None else what}"


def _listed(texts: Iterable[str], separator: str = "\n") -> str:
    distinct = list(dict.fromkeys(texts))
    more = [f"and {len(distinct) - _MOST} more"] if distinct[_MOST:] else []
    return separator.join([*distinct[:_MOST], *more])
