"""Put three weeks of generated readings, up to yesterday, into the store of the agent whose config is given."""

import sys
import time
from contextlib import closing
from pathlib import Path

from sunahead.base.times import DAY, MINUTE, floor
from sunahead.config.file import load_config
from sunahead.storage.database import Database
from sunahead.storage.stored_reading import StoredReading
from sunahead_trainer.simulation.generated import generate

DAYS = 21

config = load_config(Path(sys.argv[1]))
start = floor(time.time(), DAY) - (DAYS + 1) * DAY
series = generate(config.site, start, DAYS, row_seconds=30 * MINUTE)
with closing(Database(config.storage.directory)) as database:
    database.add(StoredReading(reading, sent=True) for reading in series)
