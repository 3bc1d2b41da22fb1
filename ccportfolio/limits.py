"""The stated limits, each well above real use. docs/user/operations.md lists them."""

OBLIGORS = 100_000_000  # counting each of a row's `count`
SECTORS = 2_000
FACTORS = 2_000
FITTED_SECTORS = 30  # in a fit to default counts
HORIZONS = 120
HORIZON_YEARS = 200
LEVELS = 50
THRESHOLDS = 200
REVERSE_LOSSES = 10  # each is simulated on its own
TRANCHES = 100
STRESSES = 100
LIMITS = 1_000  # in the config's list
STANDALONE_SEGMENTS = 1_000
SCENARIOS = 2_000_000_000
THREADS = 1_024
AMOUNT = 1e30  # of one exposure, so that cubes of losses stay finite
FX_RATE = 1e12  # either way round

YAML_BYTES = 16 * 2**20
YAML_DEPTH = 50
YAML_NODES = 300_000  # after aliases are expanded; room for a 500 x 500 matrix
DICT_VALUES = 1_000_000  # of a config built in Python, which needs no parsing
INCLUDE_DEPTH = 20
INCLUDE_FILES = 200
GZIP_BYTES = 4 * 2**30  # decompressed
GZIP_RATIO = 200  # decompressed to compressed, in a file that unpacks to more than 64 MiB
EXCEL_BYTES = 2**30  # decompressed
EXCEL_CELLS = 50_000_000  # in the rectangle that a sheet uses
TABLE_ROWS = 500_000_000
TABLE_COLUMNS = 20_000
EXPRESSION_DEPTH = 100
DEFINE_GROWTH = 2**20  # characters that CCruncher defines may add, beyond 20 times the size of the file
