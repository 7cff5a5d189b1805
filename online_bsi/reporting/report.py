"""The way from a fit of either form to an `Estimate`."""

from ..estimate import Estimate
from ..learning import Fit
from ..poles.fit import PoleFit
from .pole_report import PoleReport
from .publish import Frame, publish
from .tap_report import TapReport

Report = TapReport | PoleReport


def report_on(fit: Fit, frame: Frame, previous: Estimate | None = None) -> tuple[Estimate, Report]:
    report = PoleReport(fit, frame) if isinstance(fit, PoleFit) else TapReport(fit, frame, previous)
    return publish(fit, report.findings(), frame), report
