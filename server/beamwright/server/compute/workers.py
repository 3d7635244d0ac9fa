"""A server's two pools: one for what an array's command waits for, and one for everything else."""

from beamwright.server.compute.pool import DEFAULT_MEMORY_MIB, WorkerPool
from beamwright.server.compute.preemption import Preemption


class Workers:
    def __init__(self, *, has_arrays: bool, embedded: bool, memory_mib: int = DEFAULT_MEMORY_MIB) -> None:
        """An embedded server may live for one command, so its workers load only what they need."""
        self._embedded = embedded
        self._preemption = Preemption()
        # Searches, evaluations and patterns.
        self.background = WorkerPool(memory_mib, warm=not embedded, gives_way=has_arrays, spare=not embedded)
        # An array's own metrics, predictions and fits.
        self.prompt = WorkerPool(memory_mib, warm=not embedded) if has_arrays else self.background

    def warm_up(self) -> None:
        self.prompt.warm_up()
        if not self._embedded:
            self.background.warm_up()

    def make_way(self) -> None:
        """Call it for each streamed steer."""
        if self.background.is_busy:
            self._preemption.hasten()

    def close(self) -> None:
        self.prompt.close()
        self.background.close()
