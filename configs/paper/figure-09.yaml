version: 1
title: "Figure 9: non-local means that smooth strongly"
inputs: ["sample:astronaut"]
degrade: {sigma: 20}
denoisers: [nlm]
strengths: [3]
methods: [plain, covariant]
repeats: 2
output: results/figure-09
