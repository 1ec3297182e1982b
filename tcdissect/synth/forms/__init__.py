"""The forms that a run can be written in: one `View` each."""
