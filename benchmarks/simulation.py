"""How fast `bcpfs simulate` is, start-up included, and how close it comes to theory.

    python benchmarks/simulation.py [--json]

Exits with status 1 if a target is missed: 60,000 slots of 5 operators × 10 users in under 5 s,
every user within 1% of the true fixed point, and the pooling gain within 3% of ψ.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time

TARGET_S, TARGET_THROUGHPUT_ERROR, TARGET_GAIN_ERROR = 5.0, 0.01, 0.03


def bcpfs(arguments: str) -> dict:
    command = [sys.executable, "-m", "bcpfs", *arguments.split(), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def speed() -> dict:
    wall_s, cpu_s = [], []
    for _ in range(3):
        began, used = time.perf_counter(), children_cpu_s()
        bcpfs("simulate --operators 5 --users 10 --slots 60000")
        wall_s.append(time.perf_counter() - began)
        cpu_s.append(children_cpu_s() - used)
    return {"wall_s": statistics.median(wall_s), "cpu_s": statistics.median(cpu_s)}


def accuracy(operators: int) -> dict:
    scenario = f"--operators {operators} --users 10 --delta 0"
    theory = bcpfs(f"theory {scenario}")
    result = bcpfs(f"simulate {scenario} --rate-model linear --slots 120000")
    expected = theory["solutions"]["linear"]["throughput_kbps"]
    pairs = zip(result["throughput_kbps"], expected, strict=True)
    return {
        "operators": operators,
        "worst_throughput_error": max(abs(got / want - 1) for got, want in pairs),
        "pooling_gain": result["pooling_gain"],
        "psi": theory["pooling_gain"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    as_json = parser.parse_args().json
    timing, rows = speed(), [accuracy(operators) for operators in range(2, 6)]
    met = timing["wall_s"] < TARGET_S and all(
        row["worst_throughput_error"] < TARGET_THROUGHPUT_ERROR
        and abs(row["pooling_gain"] / row["psi"] - 1) < TARGET_GAIN_ERROR
        for row in rows
    )
    if as_json:
        print(json.dumps({"speed": timing, "accuracy": rows, "targets_met": met}))
    else:
        print("60,000 slots, 5 × 10 users: {wall_s:.2f} s, {cpu_s:.2f} s of CPU".format(**timing))
        for row in rows:
            print(
                "K = {operators}: worst user {worst_throughput_error:.2%} from the fixed point, "
                "gain {pooling_gain:.3f} against ψ = {psi:.3f}".format(**row)
            )
        print("All targets met" if met else "A target was missed")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
