from tests.radio.conftest import read

__all__ = ["read"]
