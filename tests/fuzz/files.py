"""Fuzz targets for the config, model files and the state files."""

import json
import re
import shutil
import zlib
from contextlib import ExitStack, closing, suppress
from unittest.mock import patch

import numpy as np

from fuzz.messages import ScriptedRemote, history_answers, use_weather
from fuzz.samples import CONFIG, NOW, SITE, WEATHER, WEATHER_PAYLOAD, sample
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.records import encode_json
from sunahead.base.times import DAY, floor
from sunahead.config.file import load_config
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning import state as learned
from sunahead.learning.learner import Learner
from sunahead.learning.task import LearningTask
from sunahead.models import envelope, model_file
from sunahead.models.model import Model
from sunahead.models.starter import STARTER_PATH, starter_model
from sunahead.sources.scheduler import scheduler_for
from sunahead.storage import salvage, schema
from sunahead.storage.database import Database
from sunahead.storage.errors import StoreError
from sunahead.updates import model_store
from sunahead.updates.deployment import Deployment, DeploymentSettings
from sunahead.weather import cache as weather_cache
from sunahead.weather import fetcher as weather_fetcher
from sunahead.weather.settings import WeatherSettings
from sunahead_trainer.fleet import cursor, round_record
from sunahead_trainer.fleet.pulling import Pull
from sunahead_trainer.history.previous_runs import PreviousRuns
from support.fleet import fill_store
from support.needs import ROOT
from support.sites import SITE_TOML

NO_READINGS = weather_cache.EMPTY
STARTER = starter_model(SITE, Timing.of(CONFIG.step_seconds, CONFIG.average_seconds), CONFIG.quantities)


def deployment_of(folder, config_model=None):
    timing = (CONFIG.step_seconds, CONFIG.average_seconds)
    settings = DeploymentSettings(SITE, *timing, CONFIG.trusted_keys, STARTER, config_model, None)
    return Deployment(settings, folder, NO_READINGS)


def resealed(data, seal):
    """A state file after `seal(content, attachment)`, which returns both anew. As it is, if it is too broken."""
    line, _, attachment = data.partition(b"\n")
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        content, attachment = seal(json.loads(line), attachment)
        return json.dumps(content).encode() + b"\n" + attachment
    return data


class ConfigFile:
    REFUSALS = (InputError,)

    def __init__(self, folder):
        self._path = folder / "fuzzed.toml"
        example = (ROOT / "config.example.toml").read_bytes()
        pages = [(ROOT / "docs" / name).read_text() for name in ("mqtt-sources.md", "weather.md")]
        blocks = [block for page in pages for block in re.findall(r"(?s)```toml\n(.*?)```", page)]
        array = '[[array]]\nname = "east"\ntilt_deg = 35\nazimuth_deg = "SE"\n'
        self.seeds = [example, sample("every-key.toml"), *((SITE_TOML + block).encode() for block in (*blocks, array))]

    def __call__(self, data):
        self._path.write_bytes(data)
        config = load_config(self._path)
        config.check_trusted_keys()
        for device in config.devices:
            if not device.topic:
                scheduler_for([device]).step(b"1,2\n3,4\n", 0)
        return config


class ModelFile:
    """Any id and any recorded outputs pass."""

    REFUSALS = (InputError,)
    NAMES = ("anfis", "polynomial", "paper", "outside-forecast", "tao-2021")
    LARGE_NAMES = ("mlp", "rbfnn", "svr-classes")

    def __init__(self, folder):
        self._folder = folder
        texts = [sample(f"models/{name}.json") for name in self.NAMES]
        texts += [sample(f"models/{name}.json.gz") for name in self.LARGE_NAMES]
        self.seeds = [self._shortened(json.loads(text)) for text in (*texts, STARTER_PATH.read_bytes())]

    @staticmethod
    def _shortened(document):
        """With one anchor for each stage, an input takes a tenth of the time."""
        for stage in (document, document.get("weather", {}), document.get("outside", {})):
            if "anchors" in stage:
                del stage["anchors"][1:]
        del document["site"]
        return envelope.seal(SITE, document).encode()

    def __call__(self, data):
        with ExitStack() as stack:
            stack.enter_context(patch.object(envelope, "_checksum", lambda document: document["id"]))
            stack.enter_context(patch.object(np, "allclose", lambda *_, **__: True))
            model = model_file.parse(data.decode(errors="replace"), SITE, "the model")
        if isinstance(model, Model):
            encode_json(deployment_of(self._folder, model).status())
            encode_json(Learner(Forecaster(SITE, model, NO_READINGS)).status())
        return model


class WeatherCacheFile:
    """The attachment is the table before it is compressed. It serves as both of the file's series."""

    def __init__(self, folder):
        self._path = folder / weather_cache.FILE_NAME
        cache = weather_cache.WeatherCache(folder)
        cache.receive(WEATHER_PAYLOAD, NOW)
        cache.save()
        line, _, attachment = self._path.read_bytes().partition(b"\n")
        self.seeds = [sample("storage/outlook.json"), line + b"\n" + zlib.decompressobj().decompress(attachment)]

    @staticmethod
    def _seal(content, table):
        packed = zlib.compress(table)
        return content | {"latest_bytes": len(packed)}, 2 * packed

    def __call__(self, data):
        self._path.write_bytes(resealed(data, self._seal))
        cache = weather_cache.WeatherCache(self._path.parent)
        has_forecast = use_weather(cache)
        cache.receive(WEATHER_PAYLOAD + b" ", NOW)
        assert use_weather(cache)
        return has_forecast


class LastFetchFile:
    def __init__(self, folder):
        self._path = folder / weather_fetcher.FILE_NAME
        self._cache = weather_cache.WeatherCache(folder)
        self._fetcher()._fail("it cannot be reached", NOW, asked_seconds=60)
        self.seeds = [self._path.read_bytes()]

    def _fetcher(self):
        """It is never updated, so it never fetches."""
        fetcher = weather_fetcher.WeatherFetcher(SITE, self._cache, self._path.parent, lambda: None)
        fetcher.configure(WeatherSettings(url="http://127.0.0.1/"), days=2)
        return fetcher

    def __call__(self, data):
        self._path.write_bytes(data)
        status = self._fetcher().status()
        encode_json(status)
        return status.next_fetch_at


class Ledger:
    def __init__(self, folder):
        self._folder = folder
        self._models = folder / model_store.FOLDER
        self._models.mkdir()
        self.seeds = [sample("storage/models/ledger.json")]

    @staticmethod
    def _seal(content, attachment):
        return content | {"checksum": model_store._checksum(content["ledger"])}, attachment

    def __call__(self, data):
        for name in model_store.LEDGER_NAMES:
            (self._models / name).write_bytes(resealed(data, self._seal))
        (self._models / "b19bd71b.json").write_bytes(sample("storage/models/b19bd71b.json"))
        deployment = deployment_of(self._folder)
        status = deployment.status()
        deployment.update(None, NOW, 0)
        deployment.update(sample("updates/rollback.json"), NOW, 0)
        encode_json([status, deployment.model_state(), deployment.alerts()])
        return status.origin == "pushed"


class Learned:
    """The attachment is repeated up to the size of a real one, so that the inputs can be small."""

    def __init__(self, folder):
        self._path = folder / "learned.bin"
        self._model = model_file.parse(sample("storage/models/b19bd71b.json").decode(), SITE, "the sample")
        learned.save_state(self._path, Learner(Forecaster(SITE, self._model, NO_READINGS)).state)
        files = [self._path.read_bytes(), sample("storage/learned.bin.gz")]
        self._size = max(map(len, files)) // 4 * 4
        self.seeds = [file.partition(b"\n")[0] + b"\n" + np.ones(7, "<f4").tobytes() for file in files]

    def _seal(self, content, attachment):
        repeated = np.resize(np.frombuffer(attachment, np.uint8), self._size).tobytes()
        return content | {"crc32": zlib.crc32(repeated)}, repeated

    def __call__(self, data):
        self._path.write_bytes(resealed(data, self._seal))
        task = LearningTask(Forecaster(SITE, self._model, NO_READINGS), self._path.parent, adapts=True)
        task.is_behind(NOW)
        status = task.learner.status()
        encode_json([status, task.learner.accuracy(), task.learner.alerts()])
        return status.days


class Bookmark:
    """A pull goes on from it."""

    REFUSALS = (SunaheadError,)

    def __init__(self, folder):
        self._history = folder / "history.csv"
        self._path = folder / ".history.csv.pulled"
        first, self._second = history_answers(folder)
        with suppress(SunaheadError):
            Pull(SITE, self._history).run(ScriptedRemote([first]))
        self._rows = self._history.read_bytes()
        self._digest = json.loads(self._path.read_bytes())["history"]
        self.seeds = [self._path.read_bytes(), sample("pulled/.history.csv.gz.pulled")]
        self.seeds.append(self.seeds[-1].replace(b"9611", b"3"))  # so that its provisional rows are among those pulled

    def _seal(self, content, attachment):
        return content | {"history": self._digest, "checksum": cursor._checksum(content["bookmark"])}, attachment

    def __call__(self, data):
        self._history.write_bytes(self._rows)
        self._path.write_bytes(resealed(data, self._seal))
        has_marks = cursor.PullCursor.read(self._history, SITE.id).marks
        Pull(SITE, self._history).run(ScriptedRemote([self._second]))
        return has_marks


class Round:
    def __init__(self, folder):
        self._path = folder / round_record.FILE_NAME
        self._path.write_bytes(released := sample("retrain/roof/round.json"))
        round_record.write_record(folder, round_record.read_record(folder))
        self.seeds = [released, self._path.read_bytes()]

    def __call__(self, data):
        self._path.write_bytes(data)
        record = round_record.read_record(self._path.parent)
        encode_json(record)
        return record


class DamagedDatabase:
    """A database that was set aside. It is salvaged to the end, and what was kept is read."""

    REFUSALS = (StoreError,)
    MAX_STEPS = 100

    def __init__(self, folder):
        self._folder = folder / "state"
        fill_store(self._folder, WEATHER)
        self._sound = (self._folder / schema.FILE_NAME).read_bytes()
        self.seeds = [self._sound]

    def __call__(self, data):
        return self._salvage({schema.FILE_NAME: data})

    def _salvage(self, files):
        shutil.rmtree(self._folder)
        (aside := self._folder / "aside").mkdir(parents=True)
        for name, data in files.items():
            (aside / name).write_bytes(data)
        with closing(Database(self._folder)) as database, closing(salvage.Salvage(aside)) as under_way:
            for _ in range(self.MAX_STEPS):
                if not under_way.is_done:
                    under_way.step(database)
            assert under_way.is_done
            under_way.save()
            encode_json(under_way.status(is_running=False))
            return encode_json([reading.values for reading in database]) != b"[]"


class SalvageProgress(DamagedDatabase):
    def __init__(self, folder):
        super().__init__(folder)
        self._salvage({schema.FILE_NAME: self._sound})
        done = json.loads((self._folder / "aside" / salvage.FILE_NAME).read_bytes())
        self.seeds = [encode_json(done | {"copied_pages": 0, "is_done": False})]

    def __call__(self, data):
        return self._salvage({schema.FILE_NAME: self._sound, salvage.FILE_NAME: data}) and data


class PastWeather:
    """What `add-weather` has fetched so far."""

    def __init__(self, folder):
        self._out = folder / "out.csv"
        self._path = folder / ".out.csv.weather"
        with patch("sunahead_trainer.history.previous_runs.fetch_previous_runs", return_value=WEATHER):
            self._runs().fetch([[floor(NOW, DAY)]], lambda pieces, _: pieces)
        self.seeds = [self._path.read_bytes()]

    def _runs(self):
        return PreviousRuns(SITE, "http://127.0.0.1/", self._out)

    def __call__(self, data):
        self._path.write_bytes(data)
        runs = self._runs()
        runs.pieces_for([floor(NOW, DAY)])
        return len(runs.series())
