"""The way from a fit of any form to an `Estimate`."""

from ..estimate import Estimate
from ..inference.runs import RunFit
from ..learning import Fit
from ..poles.fit import PoleFit
from .pole_report import PoleReport
from .publish import Frame, publish
from .run_report import RunReport
from .tap_report import TapReport

Report = TapReport | PoleReport | RunReport


def report_on(fit: Fit, frame: Frame, previous: Estimate | None = None) -> tuple[Estimate, Report]:
    report: Report
    if isinstance(fit, RunFit):
        report = RunReport(fit)
    elif isinstance(fit, PoleFit):
        report = PoleReport(fit, frame)
    else:
        report = TapReport(fit, frame, previous)
    return publish(fit, report.findings, frame), report
