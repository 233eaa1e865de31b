"""SimpleITK's bilateral filter, as in the manual's recipe."""

import SimpleITK as sitk


def bilateral(y, sigma):
    """Filter an image whose noise is `sigma`."""
    image = sitk.Bilateral(sitk.GetImageFromArray(y), domainSigma=2, rangeSigma=2 * sigma)
    return sitk.GetArrayFromImage(image)
