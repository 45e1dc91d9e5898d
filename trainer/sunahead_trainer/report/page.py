"""A comparison as one HTML page."""

from collections.abc import Iterable

import matplotlib

from sunahead_trainer.evaluation.comparison import SKIES, Comparison, horizon_name
from sunahead_trainer.evaluation.metrics import METRICS, RELATIVE_FLOOR
from sunahead_trainer.evaluation.ranking import verdict
from sunahead_trainer.evaluation.references import CLIPER, PERSISTENCE
from sunahead_trainer.report import plots, tables
from sunahead_trainer.report.markup import Html, collapsed, definitions, document, section, tag
from sunahead_trainer.report.style import STYLE
from sunahead_trainer.report.tables import ReportTable, mean_over_seeds


def render(comparison: Comparison) -> str:
    subject = "methods compared" if len(comparison.methods) > 1 else comparison.methods[0].label
    headline = tag("p", _headline(comparison), class_="headline")
    summary = _table(comparison, tables.summary(comparison))
    with matplotlib.rc_context(STYLE):
        return document(f"{comparison.site.id}: {subject}", headline, summary, *_sections(comparison))


def _headline(comparison: Comparison) -> str:
    """Say how the best method did against the references."""
    best = comparison.methods[0]
    observations = comparison.observations

    def against(reference: str) -> str:
        skill = mean_over_seeds(best, lambda forecast: observations.mean_skill(forecast, reference))
        return f"{abs(skill):.1f} % {'lower' if skill >= 0 else 'higher'} than {reference}'s"

    measure = "RMSE up to four hours ahead" if observations.main_horizon else "RMSE"
    result = f"{measure} is {against(PERSISTENCE)} and {against(CLIPER)}."
    if len(comparison.methods) == 1:
        return result
    return f"{verdict(comparison.methods)} On the test days, {best.shown_label}'s {result}"


def _sections(comparison: Comparison) -> Iterable[Html]:
    observations = comparison.observations
    best = comparison.methods[0]
    ahead = f"{horizon_name(observations.main_horizon)} ahead. " if observations.main_horizon else ""

    if comparison.paper_metrics:
        note = "The paper's own metrics, on the test days. They are defined under Every metric."
        yield section("The paper's table", note, None, *_paper_tables(comparison))
    if len(observations.horizons) > 1:
        table = _table(comparison, tables.by_horizon(comparison))
        yield section("Error by horizon", "Lower is better.", plots.error_by_horizon(comparison), table)
    note = f"{ahead}Days are picked by their weather, not by the result."
    yield section("Forecast against actual", note, plots.against_actual(comparison))
    yield section("Sunny, partly cloudy and cloudy days", ahead, None, _table(comparison, tables.by_sky(comparison)))
    if best.band is not None:
        note = f"Where the measured power fell, for {best.label}. A reliable band's colours change at the dashed lines."
        yield section("Band reliability", note, plots.reliability(comparison))
    if len(best.forecasts) > 1:
        note = "Methods that differ by less than this are not really different."
        yield section("Spread over seeds", note, plots.seed_spread(comparison))
    if any(len(stats.trace) for entry in comparison.methods for stats in entry.searches):
        note = "The first search of the model nearest to one hour ahead, with a line for each seed."
        yield section("Convergence", note, plots.convergence(comparison))
    yield section("Scatter", f"{ahead}A perfect forecast lies on the diagonal.", plots.scatter(comparison))
    yield section(
        "Errors", f"{ahead}Boxes hold half of the errors, and whiskers nine in ten.", plots.error_boxes(comparison)
    )
    yield section(
        "Taylor diagram", f"{ahead}Nearer to the star is better. Green arcs are centred RMSE.", plots.taylor(comparison)
    )

    metrics = [_metric_tables(comparison, observations.main_horizon)]
    for horizon in observations.horizons:
        if horizon != observations.main_horizon:
            metrics.append(collapsed(f"At {horizon_name(horizon)}", _metric_tables(comparison, horizon)))
    metrics.append(collapsed("Definitions", definitions({metric.name: metric.meaning for metric in METRICS})))
    rating = f"{observations.rating:,.0f} {observations.unit}"
    note = f"{ahead}Relative errors skip values under {RELATIVE_FLOOR:.0%} of the rating, {rating}."
    yield section("Every metric", note, None, *metrics)
    note = (
        "Skill is 100 x (1 - RMSE / the reference's). Persistence holds the latest clear-sky index. CLIPER is the best "
        "mix of that and the mean index, chosen in hindsight. Tables are means over seeds."
    )
    yield section("What was done", note, None, definitions(comparison.facts))


def _paper_tables(comparison: Comparison) -> Iterable[Html]:
    observations = comparison.observations
    for horizon in observations.horizons:
        if horizon:
            yield tag("h3", f"{horizon_name(horizon)} ahead")
        yield _table(comparison, tables.of_paper(comparison, horizon))
    main = observations.main_horizon
    for sky_class in sorted(set(observations.sky_class[observations.horizon == main].tolist()), reverse=True):
        yield collapsed(f"On {SKIES[sky_class]} days", _table(comparison, tables.of_paper(comparison, main, sky_class)))


def _metric_tables(comparison: Comparison, horizon: int) -> Html:
    """Show every metric, in two tables so that they fit the page's width."""
    halves = (METRICS[: len(METRICS) // 2], METRICS[len(METRICS) // 2 :])
    return tag("div", *(_table(comparison, tables.of_metrics(comparison, half, horizon)) for half in halves))


def _table(comparison: Comparison, table: ReportTable) -> Html:
    headers = [table.label_header, *(column.header for column in table.columns)]
    head = tag("thead", tag("tr", *(tag("th", header, scope="col") for header in headers)))
    rows = []
    for row, label in enumerate(table.labels):
        cells = [tag("td", column.text(row), class_="best" if column.is_best(row) else "") for column in table.columns]
        row_class = "reference" if row >= len(comparison.methods) else ""
        rows.append(tag("tr", tag("th", label, scope="row"), *cells, class_=row_class))
    markup = tag("table", head, tag("tbody", *rows))
    return Html(tag("div", markup, class_="scroll") + tag("p", table.caption, class_="note"))
