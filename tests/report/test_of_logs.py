"""Reports on a log, which has its own numbers and no snap length."""

import pytest
from click.testing import CliRunner

from tcdissect.cli.check import command
from tcdissect.report.renumber import Renumbering
from tests.logs.rig import FLIPPED, RIGHT, amarisoft


@pytest.fixture
def log(tmp_path):
    return tmp_path / "enb.log"


def report(log, option):
    return CliRunner().invoke(command, [str(log), option, "-"]).stdout_bytes


def test_the_copy_cites_its_own_frames_in_the_comment_on_the_file_too(log):
    log.write_text(amarisoft(FLIPPED))
    # tshark shows the downlink packet as frame 48 of the copy.
    verdict = b"): EPS bearer 5 (DRB 1): the echo of frame 48 differs"
    comments = [comment for comment in report(log, "--annotate").split(b"tcdissect/1: ") if comment[:7] == b"verdict"]
    assert [verdict in comment for comment in comments] == [True, True]


def test_a_count_after_a_frame_is_not_renumbered(log):
    log.write_text(amarisoft(FLIPPED))
    assert Renumbering([str(log)]).text("frame 512 and 240 more") == "frame 48 and 240 more"


def test_the_page_offers_no_filter_made_of_line_numbers(log):
    log.write_text(amarisoft(FLIPPED))
    page = report(log, "--html")
    assert b"frame.number" not in page and b"tcdissect open" in page
    assert b"frame.number in {55, 63}" in report(FLIPPED, "--html")


@pytest.mark.parametrize("option", ["--packets", "--annotate", "--json", "--junit"])
def test_a_cut_record_is_explained_by_the_setting_that_cut_it(log, option):
    log.write_text(amarisoft(RIGHT, gtpu_size=32))
    written = report(log, option)
    assert b"gtpu.max_size" in written and b"the snap length cut" not in written
