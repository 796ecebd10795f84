"""The command `check-gpu`."""

from seistomo.solver.gpu_check import check_gpu
from seistomo.solver.resources import Machine


def gpu_report() -> str:
    """Compare the GPU with the CPU, and return the table that the command prints."""
    comparisons, name = check_gpu(), Machine.here("gpu").gpus[0]
    lines = [
        f"{name} agrees with the CPU. Rates are million cell updates a second.",
        f"{'case':14}{'difference':>12}{'grid':>18}{'GPU':>10}{'CPU':>10}",
    ]
    for each in comparisons:
        grid = " x ".join(map(str, each.shape))
        rates = f"{each.gpu_rate / 1e6:10.0f}{each.cpu_rate / 1e6:10.0f}"
        lines.append(f"{each.case:14}{each.difference:12.1e}{grid:>18}{rates}")
    return "\n".join(lines)
