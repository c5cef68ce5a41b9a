"""When work runs: queues, retries, jobs, nodes and periodic tasks."""
