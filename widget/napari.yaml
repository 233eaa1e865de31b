name: clearhub
display_name: clearhub
categories: [Image Processing, Measurement]
contributions:
  commands:
    - id: clearhub.refit
      title: Denoise, and give the lost contrast back
      python_name: clearhub_napari.panel:RefitWidget
  widgets:
    - command: clearhub.refit
      display_name: Refit
