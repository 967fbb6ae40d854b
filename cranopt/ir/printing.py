"""A problem as mathematics."""

from collections.abc import Mapping

from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.quantities import Cap, shown
from cranopt.ir.variables import Variables, quantizer_gap
from cranopt.network import Network


def written(
    strategy: str,
    network: Network,
    chosen: Variables,
    constraints: Constraints,
    caps: Mapping[str, Cap],
    costs: Mapping[str, tuple[Term, ...]],
) -> str:
    """Every cost and constraint by name, and what the quantities in them stand for."""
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
            name: " + ".join(map(str, terms)) for name, terms in costs.items()
        },
        "subject to": {
            "rates": rates,
            "candidates": f"wₗₖ = 0 off the {len(constraints.link_user)} candidate links",
            **{name: str(cap) for name, cap in caps.items()},
        },
        f"over {variables}, where": {"transmit_w": f"Σₖ‖wₗₖ‖²{sent}", "backhaul_mbps": carried},
    }
    width = max(len(name) for rows in sections.values() for name in rows)
    lines = [
        f"{strategy}: {constraints.users} users k, {constraints.stations} stations l, "
        f"{constraints.antennas} antennas n"
        + ", counting each once for every subband"
        * bool(count)
    ]
    for title, rows in sections.items():
        lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "\n".join(lines)
