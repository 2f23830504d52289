"""Stated limits on input. Each lies well above real use and exists so that a mistake fails fast."""

NAME_LENGTH = 200
WRITTEN_LENGTH = 1_000  # A name, a number or a time as it was written, with any blanks around it.
AMOUNT = 1e9  # The ledger counts billionths in 64 bits.
MONEY = 1e12
FUNCTIONS = 32
VIRTUAL_LINKS = 64
WAYS = 1_000  # through the chain of a request with max_delay_ms
RISK_GROUPS = 1_000  # of one node or link
DEMANDS = 128  # per_user entries in one request
USERS = 100_000_000
PMF_ENTRIES = 10_000
PERIODS = 64
SITES = 5_000
SITE_PERIODS = 10_000  # sites times periods, in one request
POLYGON_POINTS = 1_000
WINDOWS = 1_000  # of maintenance, on one node or link
PRIORITY = 1_000_000
NODES = 100_000
LINKS = 500_000
BATCH = 500
SAMPLES = 100_000
TEMPLATES = 1_000
WAITING = 5_000  # requests of one tenant, unless its limits say otherwise
FEASIBILITY_JOBS, FEASIBILITY_BYTES = 1_000, 16 << 20  # that are kept for one tenant
LABELS = 32  # on one request
PREFIXES = 64  # of one request
TENANT_PREFIXES = 1_000
DESCRIPTION_LENGTH = 2_000
HOLD_SECONDS = 366 * 86_400

ERRORS = 100  # Checking stops at about this many.

# Sizes count what YAML aliases and templates add.
HEADER_BYTES = 64 << 10
REQUEST_BYTES = 1 << 20
BULK_BYTES = 32 << 20  # topologies, batches, telemetry, and all templates together
BODY_VALUES = 4_000_000
UNPACKED_BYTES = 1 << 30  # a gzipped file
WORKBOOK_BYTES = 256 << 20  # an .xlsx file, unpacked
WORKBOOK_CELLS = 20_000_000  # rows times columns, over its sheets
NESTING = 32
ALIAS_EXPANSION = 2_000_000  # values that YAML aliases may add to a document
