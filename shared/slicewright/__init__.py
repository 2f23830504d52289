"""Admission and provisioning of network slices under uncertain demand."""

__version__ = "0.1.0"
