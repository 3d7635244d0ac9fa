"""Pictures and the report. Internal: `Client.plot` and `Client.report` are their public face."""
