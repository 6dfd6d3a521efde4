"""The steps that gather the others: a page a scenario, the summary and the front page."""

from collections import Counter
from collections.abc import Iterator, Mapping

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.analyses.overview.records import Contents, Listed, RankedScenario


def _plan_page(topic: Topic, _: Study) -> None:
    figures = [drawing for group in topic.drawings.values() for drawing in group]
    analyses = list(dict.fromkeys(step.analysis for step in topic.steps))
    figures.sort(key=lambda drawing: analyses.index(drawing.analysis))
    modules = [f"{analysis}.show" for analysis in analyses]
    topic.add("scenario_page", modules=modules, analyses=analyses, figures=figures)


def _plan(study: Study, scenarios: Mapping[str, Topic]) -> Iterator[Topic]:
    topic = Topic((), {}, {}, "overview")
    rows = {
        name: Listed(s.model, s.description, s.fitted_by if s.values.fitted else None)
        for name, s in study.scenarios.items()
    }
    compared = Counter(s.options["compare_to"] for s in study.scenarios.values())
    contents = Contents(
        study.settings.title,
        {name: loaded.labels.title for name, loaded in study.models.items()},
        {
            name: RankedScenario(
                str(given.harm),
                [float(own.config["schedule"].start), float(own.config["schedule"].end)],
                float(given.discount),
                float(given.base_time),
                bool(own.config["control"]),
                given.assumed,
            )
            for name, own in scenarios.items()
            if (given := own.config["economics"])
        },
        {name: paper.source for name, paper in study.claims.items()},
        [name for name in study.scenarios if compared[name] > 1],
        {name: row.model for name, row in rows.items() if row.fitted_by == name},
        [name for name, own in scenarios.items() if any(s.rule == "explorer" for s in own.steps)],
        [name for name, scenario in study.scenarios.items() if scenario.schedule.changes],
    )
    topic.add("summary", scenarios=rows)
    topic.add("front_page", contents=contents)
    topic.add("manifest", seed=study.settings.seed)
    yield topic


SPEC = Spec(scenario=_plan_page, study=_plan)
