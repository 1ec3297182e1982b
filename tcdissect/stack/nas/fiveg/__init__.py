"""5GS NAS (TS 24.501). An LTE run imports none of it."""
