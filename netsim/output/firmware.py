"""A designed policy as one C99 header, with no floats, no heap and no dependencies."""

import re
from collections.abc import Sequence

from netsim.errors import InputError
from netsim.results.design import DesignResult, Sleeps

_FRAME = """\
/* The policy {policy} of node {node} in group {group}, of the scenario {name}. Written by netsim.
 *
 * At the very first boot, call netsim_policy_start, and sleep NETSIM_FIRST_SLEEP slots. Both follow
 * from the state in which the scenario's source starts. At later boots, call netsim_policy_reset.
 * After each harvest, call netsim_policy_sleep, and sleep as many slots as it returns.
 *   good:  whether that harvest brought energy
 *   level: the energy now stored, before any packet of this slot, in units of {quantum}
 *   wait:  the slots until the next periodic packet; 0 if it is due in this slot
 * A slot is {slot}.
 */
#ifndef NETSIM_POLICY_H
#define NETSIM_POLICY_H

#include <stdint.h>

#define NETSIM_FOR_EVER UINT64_MAX
#define NETSIM_FIRST_SLEEP {first}

typedef struct {{
    uint8_t misses; /* bad harvests in a row */
}} netsim_policy;

static inline void netsim_policy_reset(netsim_policy *policy) {{ policy->misses = 0; }}

static inline void netsim_policy_start(netsim_policy *policy) {{ policy->misses = {misses}; }}

static inline uint64_t netsim_policy_sleep(netsim_policy *policy, int good, uint64_t level,
                                           uint64_t wait) {{
{body}
}}

#endif
"""
_LIST = """\
    static const {kind} sleeps[{count}] = {sleeps};
    uint8_t misses = policy->misses;
    (void)level;
    (void)wait;
    policy->misses = (uint8_t)(good ? 0 : misses < {last} ? misses + 1 : misses);
    return good ? {good} : sleeps[misses];"""
_TABLE = """\
    static const {level_kind} levels[{columns}] = {levels};
    static const {wait_kind} waits[{rows}] = {waits};
    static const {kind} sleeps[{planes}][{rows}][{columns}] = {{
{sleeps}
    }};
    unsigned row = {rows} - 1, column = {columns} - 1;
    (void)policy;
    while (wait < waits[row]) row--;
    while (level < levels[column]) column--;
    return {chosen}[row][column];"""


def c_header(result: DesignResult) -> str:
    """The text of a header with the table, and a function from what the node saw to its sleep."""
    summary = result.summary
    if summary["sources"]:
        raise InputError(
            "A header cannot hold whittle. It can hold threshold, "
            "optimal, long-run, backoff and safest."
        )
    if table := summary["table"]:
        body = _of_table(table)
    else:
        sleeps = summary["sleep_slots"]
        body = _LIST.format(
            kind=_kind(sleeps),
            count=len(sleeps),
            sleeps=_braced(sleeps),
            last=len(sleeps) - 1,
            good=_number(summary["sleep_after_good"]),
        ).replace("misses < 0 ? misses + 1 : misses", "misses")
    seconds = summary["slot_seconds"]
    return _FRAME.format(
        **{key: _quoted(summary[key]) for key in ("policy", "node", "group", "name")},
        quantum=f"{summary['quantum']:.9g} {summary['energy_unit']}",
        slot=f"{seconds:g} s" if seconds else "the scenario's unit of time",
        first=_number(summary["first_sleep"]),
        misses=summary.get("first_misses", 0),
        body=body,
    )


def _of_table(table: Sleeps) -> str:
    rests = any(map(any, table["after_good"]))
    planes = (table["after_bad"], table["after_good"])[: 1 + rests]
    lines = [
        "        {\n" + "".join(f"            {_braced(row)},\n" for row in plane) + "        },"
        for plane in planes
    ]
    return _TABLE.format(
        level_kind=_kind(table["levels"]),
        wait_kind=_kind(table["waits"]),
        kind=_kind([sleep for plane in planes for row in plane for sleep in row]),
        planes=len(planes),
        chosen="sleeps[good != 0]" if rests else "good ? 0u : sleeps[0]",
        rows=len(table["waits"]),
        columns=len(table["levels"]),
        levels=_braced(table["levels"]),
        waits=_braced(table["waits"]),
        sleeps="\n".join(lines),
    )


def _number(value: int | None) -> str:
    return "NETSIM_FOR_EVER" if value is None else f"{value}u"


def _braced(values: Sequence[int | None]) -> str:
    return "{" + ", ".join(map(_number, values)) + "}"


def _kind(values: Sequence[int | None]) -> str:
    most = max(2**63 if value is None else value for value in values)
    return next(f"uint{bits}_t" for bits in (8, 16, 32, 64) if most < 2**bits)


def _quoted(name: str) -> str:
    """Nothing in it can end the comment, open another, join lines, or make a trigraph."""
    return '"' + re.sub(r"[^A-Za-z0-9 _.,:;()+=-]", lambda c: f"<U+{ord(c[0]):04X}>", name) + '"'
