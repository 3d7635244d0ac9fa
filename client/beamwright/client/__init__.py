"""The Python client. The names here are its whole public interface."""

from beamwright.client._array import Array, Repair
from beamwright.client._beam_table import BeamTable
from beamwright.client._calibration import Calibration
from beamwright.client._client import Client, connect
from beamwright.client._connection import Tls
from beamwright.client._design import Design
from beamwright.client._errors import (
    BeamwrightError,
    HardwareError,
    InvalidInputError,
    ServerUnavailableError,
)
from beamwright.client._jobs import Job, Jobs
from beamwright.client._results import (
    ArrayState,
    AuditEntry,
    DeviceState,
    Measurement,
    Method,
    Metrics,
    Parameter,
    Pattern,
    Progress,
)
from beamwright.client._spec import Custom, Direction, Goal, Grid, Line, Null, Ring, Search, States
from beamwright.client._steering import Acknowledgement, SteeringStream

__all__ = [
    "Acknowledgement",
    "Array",
    "ArrayState",
    "AuditEntry",
    "BeamTable",
    "BeamwrightError",
    "Calibration",
    "Client",
    "Custom",
    "Design",
    "DeviceState",
    "Direction",
    "Goal",
    "Grid",
    "HardwareError",
    "InvalidInputError",
    "Job",
    "Jobs",
    "Line",
    "Measurement",
    "Method",
    "Metrics",
    "Null",
    "Parameter",
    "Pattern",
    "Progress",
    "Repair",
    "Ring",
    "Search",
    "ServerUnavailableError",
    "States",
    "SteeringStream",
    "Tls",
    "connect",
]
