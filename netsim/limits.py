"""Limits of size. Each lies above real use; past it, a job is refused before it starts."""

SCENARIO_BYTES = 10_000_000
TABLE_BYTES = 4_000_000_000
SLOTS = 10**12
NODES = 5_000_000
GROUPS = 1000
SOURCES = 1000
QUEUE = 10_000
ROWS = 30_000_000  # nodes times replications
EVENTS = {"compiled": 10**14, "simpy": 10**11}
QUANTA = 2**61  # the most energy that a ledger can hold
WATCHED = 1000
WORKERS = 512
TABLE_ROWS = 100_000_000
SHEET_BYTES = 500_000_000  # an xlsx workbook, unpacked
PACKED_BYTES, PACKING = 200_000_000, 300  # past so many bytes, gzip may shrink a file so many times
GRAPH_BYTES = 200_000_000
LINKS = 30_000_000
COUPLINGS = 100_000_000  # nodes times the sources that each hears
QUEUED = 200_000_000  # nodes times the longest queue, in a network
LEARNER_BYTES = 8_000_000_000  # what the learners that are played together remember
WORKING_BYTES = 8_000_000_000  # fewer workers are used where together they would hold more
CHAINS = 300  # different chains in one group
POWERS = 100_000  # the same, where they differ only in one source's power; and nodes with relaying
PHASES = 2000  # of the joint schedule of a chain's sources
STATES = 256  # of a Markov source, and of all the sources of a chain together
POINTS = 20_000  # of a sweep
