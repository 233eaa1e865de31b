"""DeepInverse's networks: where their weights are, and what images they take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Published:
    """One of DeepInverse's networks."""

    title: str
    #: Where its weights are, under huggingface.co/deepinv.
    repository: str
    grey: str
    colour: str
    #: It takes sides that are multiples of `period`, from `least` on.
    period: int
    least: int = 1
    is_blind: bool = False
    #: The greatest σ in its training, for values up to 255.
    max_sigma: float = 75


_SCUNET = "scunet_color_real_psnr.pth"
PUBLISHED = {
    "drunet": Published(
        "DRUNet (2021)",
        "drunet",
        "drunet_deepinv_gray_finetune_26k.pth",
        "drunet_deepinv_color_finetune_22k.pth",
        period=8,
        least=32,
        max_sigma=20,
    ),
    "gs-drunet": Published(
        "Gradient-step DRUNet (2022)",
        "gradientstep",
        "GSDRUNet_grayscale_torch.ckpt",
        "GSDRUNet_torch.ckpt",
        period=8,
        least=32,
        max_sigma=50,
    ),
    "restormer": Published(
        "Restormer (2022)",
        "restormer",
        "gaussian_gray_denoising_blind.pth",
        "gaussian_color_denoising_blind.pth",
        period=8,
        is_blind=True,
    ),
    "scunet": Published("SCUNet (2023)", "scunet", _SCUNET, _SCUNET, period=64, is_blind=True),
    "ffdnet": Published("FFDNet (2018)", "FFDNet", "ffdnet_gray.pth", "ffdnet_color.pth", period=2),
}
