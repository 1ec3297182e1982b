"""NAS (TS 24.301): its security, and the EMM, ESM and SMS that the model needs."""
