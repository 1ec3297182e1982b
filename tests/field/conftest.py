from tests.s1.conftest import judge

__all__ = ["judge"]
