"""The microscopes' own formats, and those of electron microscopy and medical imaging."""

import clearhub

from .._support import extra
from . import czi, lif, mrc, nifti, nikon


@clearhub.hookimpl
def clearhub_readers() -> list[clearhub.Reader]:
    def needs(module: str, limit: str = "") -> dict[str, str]:
        return {module: extra("formats", module + limit)}

    maps = (".mrc", ".map", ".mrcs", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
    return [
        clearhub.Reader("CZI", czi.read, (".czi",), requires=needs("czifile", "<2020")),
        clearhub.Reader("ND2", nikon.read, (".nd2",), requires=needs("nd2")),
        clearhub.Reader("LIF", lif.read, (".lif",), requires=needs("liffile")),
        clearhub.Reader("MRC", mrc.read, maps, write=mrc.write, requires=needs("mrcfile")),
        clearhub.Reader(
            "NIfTI", nifti.read, (".nii", ".nii.gz"), write=nifti.write, requires=needs("nibabel")
        ),
    ]
