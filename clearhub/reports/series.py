"""What a run's images are called, and their colours: the same in every picture and chart."""

RAW = "Raw data"
REMOVED = "Removed"
ESTIMATE = "Estimate"
REFIT = "Refit"
DENOISED = "Denoised"
ASSUMED = "The noise that was used"

COLOURS = {
    RAW: "#7d8590",
    REMOVED: "#009e73",
    ESTIMATE: "#d55e00",
    REFIT: "#0072b2",
    DENOISED: "#0072b2",
    ASSUMED: "#222222",
}


def colours_of(*names: str) -> dict[str, str]:
    return {name: COLOURS[name] for name in names}
