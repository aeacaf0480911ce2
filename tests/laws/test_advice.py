"""Law 11: advice works. The tests that follow each message are in tests/advice."""

from advised import advice_in_source, messages_with, phrases_in_tests, unfollowed


def test_all_advice_is_followed_by_some_test():
    assert not unfollowed(), "Follow it in a test, with advised(); see advised.py."


def test_a_phrase_stands_for_one_message():
    for phrase in phrases_in_tests():
        assert len(messages_with(phrase)) <= 1, phrase


def test_flags_are_spelt_only_by_setting():
    """A flag that is written out would also be shown to a user of Python."""
    for_commands_only = ("pipeline/prediction.py", "pipeline/inspection.py")
    for name, line, text in advice_in_source():
        assert " --" not in text or name in for_commands_only, f"{name}:{line}"
