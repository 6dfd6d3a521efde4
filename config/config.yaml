# Run-wide settings. The file and every key in it are optional: see docs/config.md.
title: Compartmental models of smoking
seed: 1
figures:
  formats: [png, pdf]
  dpi: 200
