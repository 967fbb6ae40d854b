"""A problem as mathematics."""

from collections.abc import Mapping

from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.quantities import Cap, shown
from cranopt.ir.variables import quantizer_gap
from cranopt.network import Network


def written(
    strategy: str,
    network: Network,
    constraints: Constraints,
    caps: Mapping[str, Cap],
    costs: Mapping[str, tuple[Term, ...]],
) -> str:
    """Every cost and constraint by name, and what the quantities in them stand for."""
    variables = f"{len(constraints.entry_user)} complex coefficients w"
    heard, sent, carried = "", "", "Σₖ rₖ 1{wₗₖ ≠ 0}"
    if count := len(constraints.quantized):
        variables += f" and {count} quantisation noises q²"
        heard, sent = " + Σₙ|hₖₙ|² qₙ²", " + Σₙ∈ₗ qₙ²"
        ratio = f"{quantizer_gap(network):.3g} Σₖ|wₙₖ|² / qₙ²"
        carried = f"{network.bandwidth_hz / 1e6:g} Σₙ∈ₗ log₂(1 + {ratio})"
    wanted, others = "|hₖᴴwₖ|²", "Σⱼ≠ₖ|hₖᴴwⱼ|²"
    if constraints.moments.by_beam:
        wanted, others = "|mₖₖ·wₖ|²", "Σⱼ≠ₖ|mₖⱼ·wⱼ|² + Σⱼ vₖⱼ·|wⱼ|²"
    elif constraints.moments:
        others, heard = f"{others} + Σⱼ vₖ·|wⱼ|²", heard.replace("|hₖₙ|²", "(|hₖₙ|² + vₖₙ)")
    targets = shown(constraints.sinr_targets)
    sections = {
        "minimise the sum, in watts, of": {
            name: " + ".join(map(str, terms)) for name, terms in costs.items()
        },
        "subject to": {
            "rates": f"{wanted} ≥ γₖ ({others}{heard} + σₖ²),  γ = {targets}",
            "candidates": f"wₗₖ = 0 off the {len(constraints.link_user)} candidate links",
            **{name: str(cap) for name, cap in caps.items()},
        },
        f"over {variables}, where": {"transmit_w": f"Σₖ‖wₗₖ‖²{sent}", "backhaul_mbps": carried},
    }
    width = max(len(name) for rows in sections.values() for name in rows)
    lines = [
        f"{strategy}: {constraints.users} users k, {constraints.stations} stations l, "
        f"{constraints.antennas} antennas n"
    ]
    for title, rows in sections.items():
        lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "\n".join(lines)
