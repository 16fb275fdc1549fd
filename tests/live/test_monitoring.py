import asyncio
import os

from prometheus_client.parser import text_string_to_metric_families

from streamscore.live._metrics import BedHealth
from streamscore.live._monitoring import health_routes


def test_metrics_have_the_battery_of_those_who_tell_it_and_each_workers_cost():
    async def reports():
        charges = {"muse": 64.0, "wired": None}
        return [
            BedHealth(bed=bed, backlog=int, broker_connected=None, battery_percent=charge).report()
            for bed, charge in charges.items()
        ]

    page = asyncio.run(health_routes(reports, lambda: {1: os.getpid()}, {})["/metrics"](None))
    families = {family.name: family.samples for family in text_string_to_metric_families(page.body.decode())}
    assert [(each.labels, each.value) for each in families["streamscore_battery_percent"]] == [
        ({"bed": "muse"}, 64)
    ]
    if "process_cpu_seconds" in families:  # Only Linux has them.
        assert [each.labels for each in families["process_cpu_seconds"]] == [{}, {"worker": "1"}]
