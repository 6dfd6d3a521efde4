media_late:
  model: media_delayed
  description: Campaigns that come late enough make smoking swing for ever. The values are assumed.
  parameters: {alpha: 2, beta: 0.32}
  time: {end: 1500, points: 1501}
  sweeps: {tau: [0, 10, 25]}
  bifurcation: {tau: [0, 40]}

media_memory:
  model: media_fractional
  description: Memory calms the cycles of media_oscillating. The values and the order are assumed.
  parameters: {alpha: 3, beta: 0.32}
  time: {end: 1500, points: 1501}
  sweeps: {q: [0.8, 0.9, 1]}
  bifurcation: {q: [0.5, 1]}
