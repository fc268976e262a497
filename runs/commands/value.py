"""`forebay value`"""

from typing import Annotated

import typer

from . import OUT, JsonOption, OutOption, SchedulerOption, StudyArgument


def command(
    study: StudyArgument,
    save_policy: Annotated[bool, typer.Option("--save-policy", help="Also write the policy, as policy.json.")] = False,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    out: OutOption = OUT,
) -> None:
    """Value storage over months or years, and find the size that pays best."""
    from ...solvers import workers
    from ..output.deliver import deliver
    from ..study.study import load_study
    from ..valuation.appraisal import value_report

    loaded = load_study(study)
    with workers(scheduler):
        report, policy = value_report(loaded)
    if save_policy:
        policy.save(out / "policy.json")
    deliver(report, as_json, out)
