"""A problem as mathematics."""

from typing import TYPE_CHECKING

from cranopt.ir.quantities import shown
from cranopt.ir.variables import quantizer_gap

if TYPE_CHECKING:
    from cranopt.ir.problem import Problem

Sections = dict[str, dict[str, str]]


def statement(problem: "Problem") -> tuple[str, Sections]:
    """A heading; every cost and constraint by name; and what the quantities in them stand for."""
    network, chosen, constraints = problem.network, problem.variables, problem.constraints
    variables = f"{len(constraints.entry_user)} complex coefficients w"
    heard, sent, carried = "", "", "Σₖ rₖ 1{wₗₖ ≠ 0}"
    if quantizers := len(constraints.quantized):
        variables += f" and {quantizers} quantisation noises q²"
        heard, sent = " + Σₙ|hₖₙ|² qₙ²", " + Σₙ∈ₗ qₙ²"
        ratio = f"{quantizer_gap(network):.3g} Σₖ|wₙₖ|² / qₙ²"
        carried = f"{network.bandwidth_hz / 1e6 / (network.subbands or 1):g} Σₙ∈ₗ log₂(1 + {ratio})"
    if chosen.routable:
        carried = f"Σₖ rₖ 1{{link k is shared}} + {carried}, over the other k"
    if chosen.correlated:
        variables = variables.replace("noises q²", "noises of covariance Q, with Cholesky pivots s")
        heard, sent = " + hₖᴴQhₖ" + " + Σₙ vₖₙ Qₙₙ" * bool(constraints.moments), " + Σₙ∈ₗ Qₙₙ"
        carried = carried.replace("1 + ", "(Qₙₙ + ").replace(" / qₙ²", ") / sₙ")
    wanted, others = "|hₖᴴwₖ|²", "Σⱼ≠ₖ|hₖᴴwⱼ|²"
    if constraints.moments.by_beam:
        wanted, others = "|mₖₖ·wₖ|²", "Σⱼ≠ₖ|mₖⱼ·wⱼ|² + Σⱼ vₖⱼ·|wⱼ|²"
    elif constraints.moments:
        others, heard = f"{others} + Σⱼ vₖ·|wⱼ|²", heard.replace("|hₖₙ|²", "(|hₖₙ|² + vₖₙ)")
    rates = f"{wanted} ≥ γₖ ({others}{heard} + σₖ²),  γ = {shown(constraints.sinr_targets)}"
    if count := network.subbands:
        rates = (
            f"the mean of log₂(1 + SINRₖ/Γₘ) over {count} subbands is at least that of γ = "
            f"{shown(constraints.sinr_targets)}, with SINRₖ = {wanted} / "
            f"({others}{heard} + σₖ²/{count})"
        )
    sections = {
        "minimise the sum, in watts, of": {
            name: " + ".join(map(str, terms)) for name, terms in problem.costs.items()
        },
        "subject to": {
            "rates": rates,
            "candidates": f"wₗₖ = 0 off the {len(constraints.link_user)} candidate links",
            **{name: str(cap) for name, cap in problem.caps.items()},
        },
        f"over {variables}, where": {"transmit_w": f"Σₖ‖wₗₖ‖²{sent}", "backhaul_mbps": carried},
    }
    heading = (
        f"{problem.strategy}: {constraints.users} users k, {constraints.stations} stations l, "
        f"{constraints.antennas} antennas n"
    )
    return heading + ", counting each once for every subband" * bool(count), sections


def written(heading: str, sections: Sections) -> str:
    """That statement as plain text."""
    width, lines = max(len(name) for rows in sections.values() for name in rows), [heading]
    for title, rows in sections.items():
        lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "\n".join(lines)
