"""The Python client. The names here are its whole public interface."""

from beamwright.client._array import Array, Repair
from beamwright.client._beam_table import BeamTable
from beamwright.client._calibration import Calibration
from beamwright.client._client import Client
from beamwright.client._comparison import Comparison
from beamwright.client._connect import connect
from beamwright.client._connection import Tls
from beamwright.client._design import Design
from beamwright.client._errors import (
    BeamwrightError,
    HardwareError,
    InvalidInputError,
    ServerUnavailableError,
)
from beamwright.client._jobs import Job, Jobs
from beamwright.client._measurement import Measurement
from beamwright.client._results import (
    ArrayState,
    AuditEntry,
    DeviceState,
    Improvement,
    Method,
    Metrics,
    Parameter,
    Pattern,
    Progress,
    ToleranceReport,
    UvMap,
)
from beamwright.client._spec import (
    Custom,
    Direction,
    ElementPattern,
    Goal,
    Grid,
    Line,
    Mask,
    Null,
    Ring,
    Search,
    States,
    Tolerances,
)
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
    "Comparison",
    "Custom",
    "Design",
    "DeviceState",
    "Direction",
    "ElementPattern",
    "Goal",
    "Grid",
    "HardwareError",
    "Improvement",
    "InvalidInputError",
    "Job",
    "Jobs",
    "Line",
    "Mask",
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
    "ToleranceReport",
    "Tolerances",
    "UvMap",
    "connect",
]
