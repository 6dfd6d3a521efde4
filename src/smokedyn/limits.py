"""Bounds on input, far above real use, so that a runaway file is refused quickly."""

FILE_BYTES = 2_000_000
TABLE_BYTES = 100_000_000
TABLE_CELLS = 10_000_000
OBSERVATION = 1e100  # so that sums of squares stay finite
YAML_DEPTH = 20
YAML_NODES = 300_000  # counted with every alias written out
EXPRESSION_CHARACTERS = 20_000
EXPRESSION_DEPTH = 60
MODEL_NODES = 200_000  # counted with every definition written out
MODEL_DEPTH = 120
EXPONENT = 300
NAME_CHARACTERS = 100
COMPARTMENTS = 200
PARAMETERS = 2_000
TIME_POINTS = 1_000_000
TRAJECTORY_CELLS = 50_000_000
SAMPLES = 2**22
MAP_CELLS = 1_000  # along one side
BAND_SAMPLES = 4_096  # quantile bands rest on the first so many
BAND_TIMES = 201
SAMPLE_BLOCK = 256  # ensembles are split only at multiples of this
