import pytest

from testbed.defences import Defence, Posts, WatchesPackets


def test_what_the_lab_provides_follows_from_the_parts_in_any_order():
    class Both(Posts, Defence, WatchesPackets):
        pass

    assert (Both.posts, Both.samples, Both.sends_trains, Defence.posts) == (
        True,
        True,
        False,
        False,
    )


def test_a_method_without_its_part_is_refused():
    with pytest.raises(TypeError, match="Forgetful has posted, so it must inherit Posts"):

        class Forgetful(Defence):
            def posted(self, now, sender, payload):
                return ()
