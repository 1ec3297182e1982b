import pytest

from tcdissect import check_capture


@pytest.fixture
def judge(tmp_path):
    """Judges files given as octets. Several are merged."""

    def run(*contents, **options):
        paths = [tmp_path / f"part-{index}" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return check_capture(*paths, **options)

    return run
