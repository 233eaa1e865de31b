# Today's filters, under four kinds of noise. For your own clean images of 8 bits:
#     clearhub compare configs/filters.yaml FOLDER -o DIR
# It needs the extras `scico` and `octave`, SimpleITK, G'MIC and ffmpeg. Delete what you lack.
version: 1
title: "Today's filters, with and without a refit"
inputs: ["sample:discs"]
degrade:
  noise:
    - {read_noise: 25}
    - {gain: 5}
    - "recipes/noises.py:uneven"
    - {read_noise: 20, correlation: [[0.16, 0.4, 0.16], [0.4, 1, 0.4], [0.16, 0.4, 0.16]]}
denoisers:
  - {name: bm3d-native, strengths: [0.8, 1, 1.4, 2, 2.8]}
  - {name: ddid, strengths: [0.7, 1, 2, 3, 4]}
  - {name: scico-dncnn, strengths: [0.8, 1, 1.4, 2]}
  - {name: nlm, strengths: [0.5, 0.7, 1, 1.4, 2, 2.8, 4]}
  - {name: tv, strengths: [0.5, 0.7, 1, 1.4, 2, 2.8]}
  - name: "recipes/itk.py:bilateral"
    label: SimpleITK
    strengths: [0.7, 1, 1.4, 2, 2.8]
    methods: &once [plain, guided]
  - {name: recipes/adaptive.m, label: Octave, strengths: [0.7, 1, 1.4, 2], methods: *once}
  - name: command
    label: G'MIC
    params: {run: [gmic, -v, "-1", "{input}", -denoise, "10,{sigma},5,6,1,1", -o, "{output}"]}
    strengths: [0.18, 0.25, 0.35, 0.5]
    methods: *once
  - name: command
    label: ffmpeg
    params:
      run: [ffmpeg, -i, "{input}", -vf, "dctdnoiz={sigma}", -pix_fmt, gray, "{output}"]
      format: png8
    strengths: [1, 1.4, 2, 2.8]
    methods: *once
methods: [plain, guided, covariant, {name: covariant, label: rho-1, rho: 1}]
output: results/filters
