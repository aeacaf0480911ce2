"""How the command line scales, and what importing the package costs."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import race, table

import mne_erpdecode as erp


def command(*arguments):
    """Run the command line; give its time in seconds and peak memory in MB."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "mne_erpdecode", *arguments], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"mne-erpdecode {arguments[0]} failed.")
    return time.perf_counter() - start, peak / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"s{seed}-epo.fif") for seed in range(30)]
        for seed, file in enumerate(files):
            erp.simulation.simulate_erp((100, 100), sfreq=256, random_state=seed).save(
                file
            )
        rows = []
        for n in (3, 30):
            seconds, peak = command(
                "run",
                *files[:n],
                "--methods",
                "wi",
                "sliding",
                "--out",
                Path(folder, str(n)),
            )
            rows.append((f"run, {n} recordings", f"{seconds:.0f} s", f"{peak:.0f} MB"))
        seconds, peak = command("demo", "--out", Path(folder, "demo"))
        rows.append(("demo", f"{seconds:.0f} s", f"{peak:.0f} MB"))
    table(
        "wi and sliding on recordings of 200 trials x 32 channels x 385 samples, "
        "with all figures",
        ("Command", "Time", "Peak memory"),
        rows,
    )

    codes = (
        "import mne",
        "import mne, mne_erpdecode",
        "from mne_erpdecode import decode_wi",
    )
    times, _ = race(
        *(
            lambda c=c: subprocess.run([sys.executable, "-c", c], check=True)
            for c in codes
        ),
        repeats=5,
    )
    table(
        "Start-up",
        ("Statement", "Time"),
        [(c, f"{t:.2f} s") for c, t in zip(codes, times)],
    )
