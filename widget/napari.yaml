name: clearhub
display_name: clearhub
categories: [Image Processing, Measurement, IO]
contributions:
  commands:
    - id: clearhub.refit
      title: Denoise, and give the lost contrast back
      python_name: clearhub_napari.panel:RefitWidget
    - id: clearhub.read
      title: Open an image with its scale and channels
      python_name: clearhub_napari.files:reader
    - id: clearhub.write
      title: Save an image with its scale
      python_name: clearhub_napari.files:write
  widgets:
    - command: clearhub.refit
      display_name: Refit
  readers:
    - command: clearhub.read
      accepts_directories: true
      filename_patterns: [
        "*.czi", "*.nd2", "*.lif", "*.nii", "*.nii.gz", "*.tif", "*.tiff", "*.btf", "*.zarr",
        "*.mrc", "*.map", "*.mrcs", "*.rec", "*.st", "*.ali", "*.ccp4", "*.mrc.gz", "*.map.gz",
      ]
  writers:
    - command: clearhub.write
      display_name: with pixel size
      layer_types: [image]
      filename_extensions: [.ome.tif, .tif, .tiff, .zarr]
