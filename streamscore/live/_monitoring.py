"""The ``/healthz`` and ``/metrics`` pages."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import get_args

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from streamscore.core._messages import EPOCH_S, STAGES, Payload, Status
from streamscore.live._metrics import HealthReport, Reports
from streamscore.outputs.page._bed_view import BedView

# A value of None has no sample.
_GAUGES: dict[str, tuple[str, Callable[[HealthReport], float | None]]] = {
    "lag_seconds": ("From reading a sample to handing its message to the outputs.", lambda bed: bed.lag_s),
    "backlog_messages": ("Stage messages that the broker has not acknowledged.", lambda bed: bed.backlog),
    "broker_connected": ("1 while the broker takes the messages.", lambda bed: bool(bed.broker_connected)),
    "recorder_failing": ("1 while the recording cannot be saved.", lambda bed: bed.recorder_failing),
    "battery_percent": ("The headband's charge, while it tells it.", lambda bed: bed.battery_percent),
}
_COUNTERS: dict[str, tuple[str, Callable[[HealthReport], float | None]]] = {
    "gaps": ("Stretches of lost samples.", lambda bed: bed.gaps),
    "gap_seconds": ("The length of those stretches.", lambda bed: bed.gap_s),
}
# The key among a night's figures, and what turns its value into Prometheus's base unit.
_LAST_NIGHT = {
    "sleep_seconds": ("total_sleep_min", 60),
    "in_bed_seconds": ("time_in_bed_min", 60),
    "sleep_latency_seconds": ("sleep_latency_min", 60),
    "wake_after_sleep_onset_seconds": ("wake_after_sleep_onset_min", 60),
    "sleep_efficiency_ratio": ("sleep_efficiency_percent", 0.01),
    "coverage_ratio": ("coverage_percent", 0.01),
    "awakenings": ("awakenings", 1),
}


class _Collected(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


def _bed_metrics(beds: Sequence[HealthReport]) -> Iterator[Metric]:
    for kind, metrics in ((GaugeMetricFamily, _GAUGES), (CounterMetricFamily, _COUNTERS)):
        for name, (meaning, read) in metrics.items():
            family = kind(f"streamscore_{name}", meaning, labels=["bed"])
            for bed in beds:
                if (value := read(bed)) is not None:
                    family.add_metric([bed.bed], value)
            yield family
    status = GaugeMetricFamily("streamscore_status", "1 for the bed's status.", labels=["bed", "status"])
    cost = SummaryMetricFamily("streamscore_epoch_seconds", "Time spent scoring 30 s.", labels=["bed"])
    for bed in beds:
        for name in get_args(Status):
            status.add_metric([bed.bed, name], bed.status == name)
        cost.add_metric([bed.bed], int(bed.signal_s // EPOCH_S), bed.scoring_s)
    yield from (status, cost)


def _stage_metric(views: Iterable[BedView]) -> Metric:
    """A bed without a current stage has no sample."""
    family = GaugeMetricFamily("streamscore_stage", "1 for the present stage.", labels=["bed", "stage"])
    for view in views:
        if present := view.present().get("stage"):
            for stage in dict.fromkeys((*STAGES, present)):
                family.add_metric([view.bed, stage], stage == present)
    return family


def _night_metrics(nights: Mapping[str, Payload]) -> Iterator[Metric]:
    for name, (key, factor) in _LAST_NIGHT.items():
        family = GaugeMetricFamily(
            f"streamscore_last_night_{name}", f"From last night's {key}.", labels=["bed"]
        )
        for bed, night in nights.items():
            if night[key] is not None:
                family.add_metric([bed], factor * night[key])
        yield family
    stages = GaugeMetricFamily(
        "streamscore_last_night_stage_seconds", "Last night's time in each stage.", labels=["bed", "stage"]
    )
    for bed, night in nights.items():
        for stage, minutes in night["stage_min"].items():
            stages.add_metric([bed, stage], 60 * minutes)
    yield stages


def _process_metrics(worker_pids: Mapping[int, int]) -> Iterator[Metric]:
    """This process's own, and those of a ward's workers with the label ``worker``."""
    families = {family.name: family for family in ProcessCollector(registry=None).collect()}
    for number, pid in worker_pids.items():
        for family in ProcessCollector(pid=partial(int, pid), registry=None).collect():
            for sample in family.samples:
                families[family.name].add_sample(sample.name, {"worker": str(number)}, sample.value)
    yield from families.values()


def health_routes(
    reports: Reports | None, worker_pids: Callable[[], Mapping[int, int]], views: Mapping[str, BedView]
) -> dict[str, Handler]:
    async def metrics(_: web.Request) -> web.Response:
        beds, registry = await reports() if reports else [], CollectorRegistry()
        nights = {view.bed: night for view in list(views.values()) if (night := await view.stay.last_night())}
        sleep = [_stage_metric(views.values()), *_night_metrics(nights)]
        registry.register(_Collected([*_bed_metrics(beds), *sleep, *_process_metrics(worker_pids())]))
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def healthz(_: web.Request) -> web.Response:
        """503 only for what a restart could mend; a loose electrode is no such thing."""
        beds = await reports() if reports else []
        stuck = any(bed.is_stuck for bed in beds)
        verdict = "stuck" if stuck else "ok" if all(bed.is_well for bed in beds) else "degraded"
        statuses = {bed.bed: "stuck" if bed.is_stuck else bed.status or "starting" for bed in beds}
        return web.json_response({"status": verdict, "beds": statuses}, status=503 if stuck else 200)

    return {"/metrics": metrics, "/healthz": healthz}
