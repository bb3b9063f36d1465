"""How a TNTP file is recognised and inspected."""

import re
from pathlib import Path

from topocascade.io.format import Format
from topocascade.io.infrastructure.lines import report_lines
from topocascade.io.infrastructure.tntp import road_lines
from topocascade.io.infrastructure.tntp_files import holds_trips, load_trips
from topocascade.io.report import Report
from topocascade.io.source import Source


def _is_tntp(file: Source) -> bool:
    has_metadata = re.search(r"(?im)^<(NUMBER OF \w+|END OF METADATA)>", file.head)
    return has_metadata is not None


def _report(net: Source) -> Report:
    """The flow file is looked for beside the network's."""
    if holds_trips(net):
        return _report_trips(net)
    flow = net.options.get("flow")
    path = Path(net.path)
    beside = path.with_name(path.name.replace("_net.", "_flow."))
    if flow is None and beside != path and beside.exists():
        net.note(f"took the loads from {beside}.")
        flow = beside
    lines = road_lines(net, None if flow is None else net.companion(flow, "flow"))
    return report_lines(net, "TNTP", lines)


def _report_trips(file: Source) -> Report:
    file.refuse_options(["flow"], "a TNTP trips file")
    trips = load_trips(file)
    facts: dict[str, object] = {
        "origins": trips["origin"].nunique(),
        "destinations": trips["destination"].nunique(),
        "pairs with demand": len(trips),
        "total demand": float(trips["demand"].sum()),
    }
    return Report("TNTP trips", facts, notes=file.notes)


TNTP = Format(
    name="tntp",
    title="TNTP",
    recognises=_is_tntp,
    extensions=[".tntp"],  # flow files have no metadata
    options=["encoding", "flow"],
    reader="read_tntp",
    report=_report,
)
