"""A problem as mathematics."""

from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import shown
from cranopt.ir.uplink import Uplink

Sections = dict[str, dict[str, str]]


def statement(
    problem: LoweredProblem, goal: object = None, uplink: Uplink | None = None
) -> tuple[str, Sections]:
    """A heading; every cost and constraint by name; and what the quantities in them stand for."""
    network, constraints = problem.network, problem.constraints
    more, heard, sent, carried = problem.strategy.formulas(problem)
    variables = f"{len(constraints.entry_user)} complex coefficients w{more}"
    wanted, others = "|hₖᴴwₖ|²", "Σⱼ≠ₖ|hₖᴴwⱼ|²"
    if constraints.moments.by_beam:
        wanted, others = "|mₖₖ·wₖ|²", "Σⱼ≠ₖ|mₖⱼ·wⱼ|² + Σⱼ vₖⱼ·|wⱼ|²"
    elif constraints.moments:
        others += " + Σⱼ vₖ·|wⱼ|²"
    rates = f"{wanted} ≥ γₖ ({others}{heard} + σₖ²),  γ = {shown(constraints.sinr_targets)}"
    if count := network.subbands:
        rates = (
            f"the mean of log₂(1 + SINRₖ/Γₘ) over {count} subbands is at least that of γ = "
            f"{shown(constraints.sinr_targets)}, with SINRₖ = {wanted} / "
            f"({others}{heard} + σₖ²/{count})"
        )
    if (streams := problem.streams) is not None and streams.stated.own_rates:
        rates += f", where wₖ is the beam of k's group, of which there are {len(problem.links)}"
    elif streams is not None and streams.stated.listed:
        rates = (
            f"each user's part of {len(problem.links)} streams is at least "
            f"{shown(streams.user_mbps)} Mbit/s, and each stream's rate is within the SINR of all "
            f"who decode it, in {len(streams.receptions)} receptions"
        )
    sections = (
        {}
        if goal is None
        else {"maximise, with the rates at least as below": {"objective": str(goal)}}
    )
    sections |= {
        "minimise the sum, in watts, of" if goal is None else "where total_power_w is the sum of": {
            name: " + ".join(map(str, terms)) for name, terms in problem.costs.items()
        },
        "subject to": {
            "rates": rates,
            "candidates": f"wₗₖ = 0 off the {len(constraints.link_user)} candidate links",
            **{name: str(cap) for name, cap in problem.caps.items()},
        },
        f"over {variables}, where": {"transmit_w": f"Σₖ‖wₗₖ‖²{sent}", "backhaul_mbps": carried},
    }
    if uplink is not None:
        sections["subject to"]["uplink"] = (
            f"the awake stations hear {shown(uplink.rate_mbps)} Mbit/s from users who send at most "
            f"{shown(uplink.max_power_w)} W. Their watts and their backhaul's are added"
        )
    heading = (
        f"{problem.strategy.name}: {constraints.users} "
        f"{'users' if streams is None else 'streams'} k, "
        f"{constraints.stations} stations l, "
        f"{constraints.antennas} antennas n"
    )
    return heading + ", counting each once for every subband" * bool(count), sections


def written(heading: str, sections: Sections) -> str:
    """That statement as plain text."""
    width, lines = max(len(name) for rows in sections.values() for name in rows), [heading]
    for title, rows in sections.items():
        lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "\n".join(lines)
