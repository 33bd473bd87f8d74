"""Caveats that several studies give."""

from collections.abc import Sequence

from netsim.engines.outlook import is_two_state
from netsim.engines.programs import devices
from netsim.scenario.scenario import Scenario


def name_nodes(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - 12:,} more" if len(ids) > 12 else ""
    return f"node{'s' * (len(ids) > 1)} {', '.join(ids[:12])}{more}"


def policy_notes(scenario: Scenario) -> list[str]:
    notes = [
        f"Group {name!r} followed a Python policy, not the file's."
        for name in scenario.own_policies
    ]
    notes += [
        f"Source {name!r} was switched by a Python object, not as the file says."
        for name in scenario.own_sources
    ]
    for name, group in scenario.groups.items():
        policy = group.settings.policy
        sources = [scenario.sources[s] for s in group.settings.source]
        if name in scenario.own_policies:
            continue
        if policy.kind in ("optimal", "long-run") and not is_two_state(sources):
            notes.append(
                f"Policy {policy.kind!r} of {name!r} plans on a two-state summary of each node's "
                'sources, so a better sleep may exist: try policy = "backoff".'
            )
        designed = policy.kind == "backoff" and not getattr(policy, "sleep_slots", None)
        if designed and len(sources) > 1 and not devices(scenario, group, group.coupling[:1]):
            notes.append(
                f"The sources of {name!r} make no small chain, so its backoff is one sleep, "
                "planned on a two-state summary of them."
            )
        if policy.kind == "safest" and scenario.links:
            notes.append(f"Policy 'safest' of {name!r} plans for each node's own packets alone.")
    return notes
