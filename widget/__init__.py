"""clearhub's widget for napari, which finds it through ``napari.yaml``. Nothing here is public."""
