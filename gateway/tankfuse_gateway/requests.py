"""The handlers of the requests by which tools look at a running gateway and act on it."""

from collections.abc import Callable
from typing import Any

from tankfuse_gateway.alarms.remarks import Remark
from tankfuse_gateway.control import Request
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.tanks.maintenance import Maintenance

ALARMS_IN_REPLY = 20  # that fit one datagram


def handlers(context: OutputContext, maintenance: Maintenance) -> dict[str, Callable[[Request], Any]]:
    actions, alarms, journal = context.actions, context.alarms, context.journal

    def report(request: Request) -> Any:
        when, payload = journal.latest.get(topic := request["report"], (0.0, None))
        return context.report() if topic == "gateway" else payload and payload | {"age": journal.clock.now() - when}

    def maintain(request: Request) -> Any:
        targets, remark = [str(target) for target in request["maintain"]], _remark(request)
        if request.get("replaced"):
            actions.replace(targets, remark)
        if targets and request["seconds"] is not None:
            actions.maintain(targets, float(request["seconds"]), remark, bool(request["extend"]))
        return maintenance.active()

    def on_alarms(request: Request) -> Any:
        if request.get("ack"):
            alarms.acknowledge([str(request["ack"])], _remark(request))
        if request.get("shelve"):
            alarms.shelve(str(request["shelve"]), float(request["seconds"]), _remark(request))
        if request.get("settle"):
            actions.settle(str(request["settle"]), _remark(request))
            actions.tick(journal.clock.now())
        return alarms.standing()[int(request["alarms"]) :][:ALARMS_IN_REPLY]

    def calibration(request: Request) -> Any:
        return context.calibrations.serve(str(request["calibration"]), request)

    return {"report": report, "maintain": maintain, "alarms": on_alarms, "calibration": calibration}


def _remark(request: Request) -> Remark:
    return Remark.checked(request.get("name"), request.get("note"))
