"""Orders and tokens for the example network with positions."""

CAMARA = "/network-slice-booking/v0.2/slices"
JOBS = "/3GPPManagement/ProvMnS/v1800/SubNetwork=lyon/FeasibilityCheckAndReservationJob="
TOKENS = {name: f"{name}-token-0123456789" for name in ("admin", "telemetry", "read", "acme", "other")}
INLINE = ",".join(f"{'tenant:' * (name in ('acme', 'other'))}{name}:{token}" for name, token in TOKENS.items())


def bearer(name):
    return {"Authorization": f"Bearer {TOKENS[name]}"}


def booking(latitude=45.754, unit="Mbps", devices=5, **fields):
    return {
        "serviceTime": {"startDate": "2040-06-01T12:00:00Z", "endDate": "2040-06-02T14:00:00+02:00"},
        "serviceArea": {"areaType": "CIRCLE", "center": {"latitude": latitude, "longitude": 4.86}, "radius": 800},
        "sliceQosProfile": {
            "maxNumOfDevices": devices,
            "downStreamRatePerDevice": {"value": 10, "unit": unit},
            "upStreamRatePerDevice": {"value": 10, "unit": "bps"},
            "downStreamDelayBudget": {"value": 12, "unit": "Milliseconds"},
        },
        **fields,
    }
