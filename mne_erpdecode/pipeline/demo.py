"""A small simulated study that shows the papers' methods."""

from pathlib import Path

from .._methods import DEMO_OPTIONS
from ..results.storage import atomic
from ..simulation import simulate_erp
from .settings import Settings


def simulated_study(out: Path, n_subjects: int = 6) -> Settings:
    """Simulate an oddball experiment in a few subjects; say how to analyse it."""
    folder = out / "simulated"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"subject{i + 1}-epo.fif" for i in range(n_subjects)]
    for seed, path in enumerate(paths):
        if not path.exists():
            epochs = simulate_erp((40, 40), effect=2.0, random_state=seed)
            with atomic(path, suffix="-epo.fif") as scratch:
                epochs.save(scratch, verbose=False)
    return Settings.checked(
        inputs=paths,
        out=out,
        conditions=["standard", "target"],
        methods=list(DEMO_OPTIONS),
        options=DEMO_OPTIONS,
        max_sections=1,
    )
