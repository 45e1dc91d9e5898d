"""Judge a canary by what it runs now, and by the last model that it was sent, however many runs ago."""

from contextlib import closing
from dataclasses import replace

from sunahead.base.errors import SunaheadError
from sunahead.config.file import Config
from sunahead_trainer.fleet.remote import RemoteSite, safe_text
from sunahead_trainer.fleet.retraining import RetrainPlan
from sunahead_trainer.fleet.round_record import read_record, write_record


def canary_problem(config: Config, plan: RetrainPlan, soak: bool) -> str | None:
    """Why this canary holds the other sites, if it does."""
    record = read_record(plan.folder_of(config))
    sent = record.sent if record else None
    if not (sent or soak):
        return None
    try:
        with closing(RemoteSite(config, plan.timeout_seconds)) as remote:
            state = remote.model_state()
            status = remote.model_status()
    except SunaheadError as error:
        return str(error)
    # A change of model shows in `model/state` at once, and the end of a probation in `status` only later.
    active_id = state.active or status.id
    is_on_probation = state.on_probation if state.active else status.probation is not None
    if sent and active_id != sent.id:
        is_operators_choice = state.result == "accepted" or state.reason == "config_changed"
        if active_id == sent.beaten_id or not is_operators_choice:
            outcome = safe_text(f"{state.result}: {state.reason}" if state.reason else "no result yet")
            return f"does not run {sent.id} ({outcome}); push it another model, or leave out --canary"
    return f"still has {safe_text(active_id)} on probation" if soak and is_on_probation else None


def mark_followed(config: Config, plan: RetrainPlan) -> None:
    """Note that the other sites have had their turn, so that this canary may be retrained again."""
    folder = plan.folder_of(config)
    record = read_record(folder)
    if record and record.sent and not record.sent.is_followed:
        write_record(folder, replace(record, sent=replace(record.sent, is_followed=True)))
