"""Work that runs in other processes: the workers, and the runner of durable jobs."""
