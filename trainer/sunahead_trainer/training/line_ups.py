"""Each paper's own experiment: the methods that it compares, its metrics and its horizons."""

from dataclasses import dataclass

from sunahead_trainer.fitting.presets import DAILY_PAPER


@dataclass(frozen=True)
class LineUp:
    """`methods` are the words after the paper's name, its own proposal first. `metrics` are names in METRICS."""

    methods: tuple[str, ...]
    metrics: tuple[str, ...]
    horizons_minutes: tuple[int, ...] = (60,)


_SUMEGA_MODELS = ("svr-classes:soft-classes", "svr-classes:hard-classes", "svr", "svr:untuned")
LINE_UPS = {
    "abdullah-2019": LineUp(
        methods=(
            "hfpso",
            "firefly",
            "pso",
            *(f"{model}:{inputs}" for model in ("hybrid", "mlp", "rbfnn") for inputs in ("denoise", "no-denoise")),
        ),
        metrics=("RMSE", "CV", "MAE", "NSE", "WIA"),
    ),
    "seyedmahmoudian-2018": LineUp(
        methods=("depso", "de", "pso"),
        metrics=("nRMSE", "MRE", "MAE", "MBE", "MARE", "VAR"),
        horizons_minutes=(60, 120, 240),
    ),
    "sumega-2020": LineUp(
        methods=tuple(
            f"{model}:{bias}" for model in _SUMEGA_MODELS for bias in ("bias-correction", "no-bias-correction")
        ),
        metrics=("RMSE", "nRMSE", "MAE", "MRE"),
    ),
    "yadav-2019": LineUp(methods=("pso", "hybrid", "mlp"), metrics=("RMSE", "MAPE", "sMAPE")),
    DAILY_PAPER: LineUp(
        methods=("musg", "goa", "ssa", "gwo", "pso", "ga", "dragonfly", "hybrid"),
        metrics=("RMSE", "MAE", "MPE", "MARE", "RMSRE", "r²"),
    ),
}
