"""What runs inside a worker process. The control process never imports it."""
