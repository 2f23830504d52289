id: stadium
template: hd-video
users: {distribution: binomial, n: 400, p: 0.9}
success_probability: 99.9%
income: 1200
