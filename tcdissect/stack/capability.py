"""The UE category, from the capability that S1AP carries."""


def category_in_s1ap(capability: bytes) -> str | None:
    return None
